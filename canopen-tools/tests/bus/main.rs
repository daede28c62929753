//! The commands that use a bus, against `canopen sim --listen`.

mod adapters;
mod check;
mod cia302;
mod drive;
mod files;
mod flash;
mod gateway;
mod harmless;
mod lss;
mod objects;
mod procedures;
mod process_data;
mod running;
mod settings;
mod terms;
mod up;
mod usage;

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::{Child, ChildStderr, ChildStdout, Command, Stdio},
    time::Duration,
};

use serde_json::Value as Json;

const DEVICE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/samples/device.eds");

/// Splits at blanks. `~` is a blank within a word, `DEVICE` the sample, and `%` the folder.
fn command(line: &str, folder: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_canopen"));
    for word in line.split_whitespace() {
        command.arg(
            word.replace('~', " ")
                .replace('%', folder)
                .replace("DEVICE", DEVICE),
        );
    }
    command
        .env_remove("CANOPEN_BUS")
        .env_remove("CANOPEN_NETWORK")
        .stdin(Stdio::null());
    command
}

#[derive(Debug)]
struct Run {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Run {
    /// The output of a success without a warning.
    #[track_caller]
    fn ok(self) -> String {
        assert!(self.code == Some(0) && self.stderr.is_empty(), "{self:?}");
        self.stdout.trim_end_matches('\n').to_owned()
    }

    #[track_caller]
    fn json(self) -> Vec<Json> {
        self.ok()
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    #[track_caller]
    fn says(self, code: i32, cause: &str) -> Self {
        assert!(
            self.code == Some(code) && self.stderr.contains(cause),
            "{self:?}"
        );
        self
    }
}

/// A command under way, which does not outlive its test.
struct Running {
    child: Child,
    stdout: BufReader<ChildStdout>,
    stderr: BufReader<ChildStderr>,
}

impl Running {
    fn start(command: &mut Command) -> Self {
        let mut child = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        Self {
            stdout: BufReader::new(child.stdout.take().unwrap()),
            stderr: BufReader::new(child.stderr.take().unwrap()),
            child,
        }
    }

    fn finish(&mut self) -> Run {
        let stdout = std::io::read_to_string(&mut self.stdout).unwrap();
        let stderr = std::io::read_to_string(&mut self.stderr).unwrap();
        Run {
            code: self.child.wait().unwrap().code(),
            stdout,
            stderr,
        }
    }

    #[cfg(unix)]
    fn end_with(&mut self, signal: &str) -> Run {
        let kill = format!("kill -s {signal} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        self.finish()
    }

    fn kill(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.kill();
    }
}

fn line(from: &mut impl BufRead) -> String {
    let mut line = String::new();
    assert!(
        from.read_line(&mut line).unwrap() > 0,
        "the output has ended"
    );
    line.trim_end().to_owned()
}

fn alone(line: &str) -> Run {
    Running::start(&mut command(line, "")).finish()
}

/// A simulation, and a folder for the test's files.
struct Bench {
    sim: Running,
    address: String,
    folder: tempfile::TempDir,
}

impl Bench {
    fn new(devices: &str) -> Self {
        Self::with_eds(devices, "")
    }

    /// `%/own.eds` has these lines, which `|` separates.
    fn with_eds(devices: &str, eds: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("own.eds"), eds.replace('|', "\n")).unwrap();
        Self::start(devices, folder)
    }

    fn start(devices: &str, folder: tempfile::TempDir) -> Self {
        let arguments = format!("sim --listen 127.0.0.1:0 {devices}");
        let mut sim = Running::start(&mut command(&arguments, folder.path().to_str().unwrap()));
        let address = line(&mut sim.stdout)
            .strip_prefix("listening on ")
            .unwrap()
            .to_owned();
        Self {
            sim,
            address,
            folder,
        }
    }

    fn restart(self, devices: &str) -> Self {
        drop(self.sim);
        Self::start(devices, self.folder)
    }

    fn spawn(&self, line: &str) -> Running {
        self.spawn_on(&self.address, line)
    }

    /// Unless the line has a timeout, replies may take as long as on an overloaded machine.
    fn spawn_on(&self, address: impl std::fmt::Display, line: &str) -> Running {
        let patience = if line.contains("--timeout") {
            ""
        } else {
            "--timeout 20000"
        };
        let line = format!("--bus slcan-tcp:{address} {patience} {line}");
        Running::start(&mut command(&line, self.folder.path().to_str().unwrap()))
    }

    fn run(&self, line: &str) -> Run {
        self.spawn(line).finish()
    }

    fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.folder.path().join(name)).unwrap()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.folder.path().join(name), bytes).unwrap();
    }

    fn tap(&self) -> Tap {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream
            .set_read_timeout(Some(Duration::from_secs(30)))
            .unwrap();
        let mut tap = Tap(BufReader::new(stream));
        tap.send("O");
        tap.until("");
        tap
    }
}

/// A plain slcan client.
struct Tap(BufReader<TcpStream>);

impl Tap {
    fn send(&mut self, line: &str) {
        self.0
            .get_mut()
            .write_all(format!("{line}\r").as_bytes())
            .unwrap();
    }

    /// The lines before the first that starts with `start`.
    fn until(&mut self, start: &str) -> Vec<String> {
        let lines = self
            .0
            .by_ref()
            .split(b'\r')
            .map(|line| String::from_utf8(line.unwrap()).unwrap());
        lines.take_while(|line| !line.starts_with(start)).collect()
    }

    /// What has been on the bus so far.
    fn frames(&mut self) -> Vec<String> {
        self.send("V");
        self.until("V")
    }
}
