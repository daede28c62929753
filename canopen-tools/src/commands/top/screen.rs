//! The terminal, which is given back however the program ends.

use std::{
    io::{self, IsTerminal},
    panic,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, TryRecvError},
    },
    thread,
};

use ratatui::{
    DefaultTerminal, Frame, Terminal,
    backend::CrosstermBackend,
    crossterm::{
        cursor::Show,
        event::{self, KeyCode, KeyEvent, KeyModifiers},
        execute,
        terminal::{self, EnterAlternateScreen, LeaveAlternateScreen},
    },
};
use signal_hook::consts;

use crate::Failure;

#[cfg(unix)]
const SIGNALS: &[i32] = &[
    consts::SIGINT,
    consts::SIGTERM,
    consts::SIGHUP,
    consts::SIGQUIT,
    consts::SIGUSR1,
    consts::SIGUSR2,
    consts::SIGALRM,
];
#[cfg(not(unix))]
const SIGNALS: &[i32] = consts::TERM_SIGNALS;

static IS_TAKEN: AtomicBool = AtomicBool::new(false);

pub struct Screen {
    /// Never dropped: it would then print, and so panic, on a terminal that has hung up.
    terminal: &'static mut DefaultTerminal,
    keys: Receiver<KeyEvent>,
    is_ending: Arc<AtomicBool>,
}

fn restore() {
    if IS_TAKEN.swap(false, Ordering::SeqCst) {
        // A terminal that is gone needs nothing.
        let _ = terminal::disable_raw_mode();
        let _ = execute!(io::stdout(), LeaveAlternateScreen, Show);
    }
}

impl Screen {
    pub fn require_terminal() -> Result<(), Failure> {
        if io::stdout().is_terminal() {
            return Ok(());
        }
        Err(Failure::usage(
            "top needs a terminal; for a pipe or a file, use monitor or watch",
        ))
    }

    pub fn enter() -> Result<Self, Failure> {
        let failed = |error| Failure::failed(format_args!("cannot use the terminal: {error}"));
        let is_ending: Arc<AtomicBool> = Arc::default();
        for &signal in SIGNALS {
            signal_hook::flag::register(signal, Arc::clone(&is_ending)).map_err(failed)?;
        }
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            restore();
            report(panic);
        }));
        let terminal = Terminal::new(CrosstermBackend::new(io::stdout())).map_err(failed)?;
        let (sender, keys) = mpsc::channel();
        let screen = Self {
            terminal: Box::leak(Box::new(terminal)),
            keys,
            is_ending,
        };
        IS_TAKEN.store(true, Ordering::SeqCst);
        terminal::enable_raw_mode().map_err(failed)?;
        execute!(io::stdout(), EnterAlternateScreen).map_err(failed)?;
        // In a thread, because a read of a terminal that has hung up never returns.
        thread::spawn(move || {
            while let Ok(event) = event::read()
                && (event.as_key_press_event()).is_none_or(|key| sender.send(key).is_ok())
            {
            }
        });
        Ok(screen)
    }

    /// The keys that were pressed, or `None` when it is time to end, as after another thread's panic.
    pub fn keys(&self) -> Option<Vec<KeyCode>> {
        let mut keys = Vec::new();
        while !self.is_ending.load(Ordering::Relaxed) && IS_TAKEN.load(Ordering::SeqCst) {
            match self.keys.try_recv().map(|key| (key.code, key.modifiers)) {
                Err(TryRecvError::Empty) => return Some(keys),
                Err(TryRecvError::Disconnected)
                | Ok(
                    (KeyCode::Char('q' | 'Q') | KeyCode::Esc, _)
                    | (KeyCode::Char('c'), KeyModifiers::CONTROL),
                ) => break,
                Ok((code, _)) => keys.push(code),
            }
        }
        None
    }

    pub fn draw(&mut self, draw: impl FnOnce(&mut Frame<'_>)) -> Result<(), Failure> {
        self.terminal.draw(draw).map(drop).map_err(Failure::Output)
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        restore();
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::{env, fs::File, io::Read, process::Command, time::Duration};

    use serialport::{SerialPort, TTYPort};

    /// It runs itself again, on a pty.
    #[test]
    fn a_panic_is_reported_on_a_restored_terminal() {
        if env::var_os("ON_A_PTY").is_some() {
            // Only the hook can restore it then.
            std::mem::forget(super::Screen::enter().unwrap());
            panic!("on purpose");
        }
        let (mut screen, tty) = TTYPort::pair().unwrap();
        let open = || {
            File::options()
                .read(true)
                .write(true)
                .open(tty.name().unwrap())
                .unwrap()
        };
        let script = "stty sane rows 24 cols 80; before=$(stty -g); \"$0\" --nocapture a_panic_is; \
                      [ $(stty -g) = $before ] && echo same; echo END";
        let mut shell = Command::new("sh");
        shell.args(["-c", script]).arg(env::current_exe().unwrap());
        shell
            .env("ON_A_PTY", "1")
            .stdin(open())
            .stdout(open())
            .stderr(open());
        let (mut child, mut shown) = (shell.spawn().unwrap(), String::new());
        screen.set_timeout(Duration::from_secs(60)).unwrap();
        while !shown.contains("END") {
            let mut bytes = [0; 512];
            let len = screen.read(&mut bytes).unwrap();
            shown += &String::from_utf8_lossy(&bytes[..len]);
        }
        child.wait().unwrap();
        let places = ["\x1B[?1049h", "\x1B[?1049l", "on purpose", "same"].map(|it| shown.find(it));
        assert!(places[0].is_some() && places.is_sorted(), "{shown:?}");
    }
}
