//! The CiA 309-3 gateway.

use std::{
    io::{BufRead, BufReader, Write},
    net::{Shutdown, TcpListener, TcpStream},
    thread,
};

use canopen_network::{
    NetworkOptions, NodeId, block_on,
    gateway::{Gateway, Session},
    io::bus::Bus,
    profile::Simulation,
    stack::manager::Supervision,
};

use crate::rig::{DRIVE, EDS, Rig, cyclic, get, ms, run};

/// Rows of `request => reply`, where `|` parts lines. An error's text counts only if it is given.
async fn check(session: &mut Session, table: &str) {
    for (request, expected) in table
        .lines()
        .map(|row| row.trim().split_once(" => ").unwrap())
    {
        let reply = String::from_utf8(session.request(format!("[7] {request}")).await).unwrap();
        let reply = reply
            .strip_suffix("\r\n")
            .unwrap()
            .replace("\r\n", "|")
            .replace("[7] ", "");
        let is_error = reply.starts_with("ERROR") && !expected.contains('#');
        let reply = reply
            .split(" #")
            .next()
            .filter(|_| is_error)
            .unwrap_or(&reply);
        assert_eq!(reply, expected, "{request}");
    }
}

#[test]
fn values_have_canopennodes_spelling_and_the_standards_bytes() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let session = &mut Gateway::new(&rig.network).session();
        check(session, "set node 5 => OK").await;
        for (syntax, written, bytes, shown) in [
            ("b", "1", "01", "1"),
            ("i8", "-128", "80", "-128"),
            ("I24", "-0x2", "FE FF FF", "-2"),
            ("u16", "010", "08 00", "8"),
            (
                "u64",
                "0xFFFFFFFFFFFFFFFF",
                "FF FF FF FF FF FF FF FF",
                "18446744073709551615",
            ),
            ("x32", "427", "AB 01 00 00", "0x000001AB"),
            ("r32", "0.0e5", "00 00 00 00", "0"),
            ("r32", "1.5", "00 00 C0 3F", "1.5"),
            ("r64", "1E300", "9C 75 00 88 3C E4 37 7E", "1e300"),
            ("t", "1 2", "02 00 00 00 01 00", "1 2"),
            (
                "vs",
                r#""a ""b"" #" # note"#,
                "61 20 22 62 22 20 23",
                r#""a ""b"" #""#,
            ),
            ("vs", "ab", "61 62", r#""ab""#),
            ("d", "/jY=", "FE 36", "/jY="),
            ("hex", "0a0B c", "0A 0B 0C", "0A 0B 0C"),
        ] {
            let table = format!(
                "w 0x2001 0 {syntax} {written} => OK\nr 0x2001 0 => {bytes}\nREAD 0x2001 0 {syntax} => {shown}"
            );
            check(session, &table).await;
        }
        check(
            session,
            r#"r 0x2001 0 u16 => 0A 0B 0C
            w 0x2001 0 hex 61 0A 5B 00 62 => OK
            1 5 r 0x2001 0 vs => "a\x0A["
            r 0x3000 0 u8 => ERROR:0x06020000
            6 r 0x1000 0 u32 => ERROR:0x05040000 #no reply in time
            info version => 0 0 0.1 0 3 2.1 1.0"#,
        )
        .await;
        assert_eq!(session.request("r 0x1017 0 u16\r\n").await, b"[0] 0\r\n");
        assert_eq!(session.request("  # nothing").await, b"");
    });
}

#[test]
fn a_bad_request_sends_nothing() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let session = &mut Gateway::new(&rig.network).session();
        rig.bus.start_trace();
        check(
            session,
            "start => ERROR:105
            2 5 start => ERROR:106
            2 lss_store => ERROR:106
            261 start => ERROR:107
            0 r 0x1000 0 => ERROR:107
            5 start now => ERROR:101
            5 dance => ERROR:100
            5 w 0x1017 0 u16 65536 => ERROR:101 #expected a number from 0 to 65535
            5 w 0x1017 0 u16 -1 => ERROR:101
            5 w 0x1017 0 i16 0x8000 => ERROR:101
            5 w 0x1017 0 u16 1 2 => ERROR:101
            5 w 0x11017 0 u16 1 => ERROR:101
            5 w 0x2000 0 r32 1e39 => ERROR:101
            5 w 0x2000 0 r32 1e-50 => ERROR:101
            5 w 0x1017 0 hex 123 => ERROR:101
            5 w 0x2001 0 vs \"open => ERROR:101
            5 w 0x2001 0 d a => ERROR:101
            set heartbeat 100 => ERROR:102
            set tpdo 1 0x205 event 2 u64 b => ERROR:401
            w p 1 1 0 => ERROR:102",
        )
        .await;
        for len in [Gateway::MAX_VALUE + 1, Gateway::MAX_LINE] {
            check(
                session,
                &format!("5 w 0x2001 0 vs {} => ERROR:600", "a".repeat(len)),
            )
            .await;
        }
        assert_eq!(
            session.request(b"\xFF\xFE5\0").await,
            b"[0] ERROR:101 #expected ASCII or UTF-8, not UTF-16\r\n"
        );
        assert_eq!(rig.frames(), [""; 0]);
    });
}

#[test]
fn requests_give_the_standards_frames() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let session = &mut Gateway::new(&rig.network).session();
        for (row, frames) in [
            ("5 start => OK", "000#0105"),
            ("0 stop => OK", "000#0200"),
            ("1 5 preop => OK", "000#8005"),
            ("5 reset node => OK", "000#8105"),
            ("5 reset comm => OK", "000#8205"),
            ("1 lss_switch_glob 1 => OK", "7E5#0401000000000000"),
            ("lss_set_node 0xFF => ERROR:103", "7E5#11FF000000000000"),
            ("lss_conf_bitrate 0 3 => ERROR:103", "7E5#1300030000000000"),
            ("lss_activate_bitrate 258 => OK", "7E5#1502010000000000"),
            ("lss_inquire_addr 1 => ERROR:103", "7E5#5B00000000000000"),
            ("lss_inquire_addr 0x5D => ERROR:103", "7E5#5D00000000000000"),
            ("lss_ident_nonconf => ERROR:103", "7E5#4C00000000000000"),
            (
                "set tpdo 9 0x40000205 event 3 b 0x2000 0 i8 u8 => OK\nw p 9 3 1 -1 2 => OK",
                "205#FF0500",
            ),
            (
                "set sdo_block 1 => OK\n5 r 0x2001 0 d => ERROR:0x05040000",
                "605#A40120007F",
            ),
        ] {
            rig.bus.start_trace();
            check(session, row).await;
            rig.sleep(ms(1)).await;
            let sent = rig.frames().join(" ");
            assert!(sent.starts_with(frames), "{row}: {sent}");
        }
        rig.bus.start_trace();
        check(session, "set id 9 => OK\nset heartbeat 10 => OK").await;
        rig.sleep(ms(35)).await;
        check(session, "set heartbeat 0 => OK").await;
        rig.sleep(ms(100)).await;
        assert_eq!(
            rig.frames()
                .iter()
                .filter(|frame| *frame == "709#05")
                .count(),
            4
        );
    });
}

#[test]
fn a_setting_reaches_later_clients_and_no_present_one() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let gateway = Gateway::new(&rig.network);
        let present = &mut gateway.session();
        check(
            &mut gateway.session(),
            "set node 5 => OK\nset sdo_timeout 20 => OK",
        )
        .await;
        check(present, "start => ERROR:105").await;
        let start = rig.bus.now();
        check(
            &mut gateway.session(),
            "r 0x1017 0 u16 => 0\n6 r 0x1000 0 => ERROR:0x05040000",
        )
        .await;
        assert!(rig.bus.now() < start + ms(25));
        rig.is_cut.set(true);
        rig.sleep(ms(10)).await;
        check(
            present,
            "5 start => ERROR:102\n5 r 0x1000 0 => ERROR:102\ninit 0 => ERROR:102",
        )
        .await;
        rig.is_cut.set(false);
        rig.sleep(ms(10)).await;
        check(present, "5 r 0x1017 0 u16 => 0").await;
    });
}

#[test]
fn no_write_goes_to_the_node_of_another_client() {
    run(NetworkOptions::new(), &[5, 6], async |rig, _| {
        let gateway = Gateway::new(&rig.network);
        let write = "w 0x1017 0 u16 777 => ERROR:105";
        check(&mut gateway.session(), "set node 5 => OK").await;
        let mut other = gateway.session();
        check(&mut other, "set node 6 => OK").await;
        check(&mut gateway.session(), write).await;
        check(&mut other, "r 0x1017 0 u16 => 0").await;
        drop(other);
        check(&mut gateway.session(), write).await;

        // A connection's end may be noticed after the next has begun.
        let mut first = gateway.session();
        check(&mut first, "set node 5 => OK").await;
        let second = &mut gateway.session();
        drop(first);
        check(second, "w 0x1017 0 u16 777 => OK").await;
        check(
            &mut gateway.session(),
            "r 0x1017 0 u16 => 777\n6 r 0x1017 0 u16 => 0",
        )
        .await;
    });
}

#[test]
fn no_client_ends_the_supervision_of_another() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let gateway = Gateway::new(&rig.network);
        let (session, other) = (&mut gateway.session(), &mut gateway.session());
        check(
            session,
            "5 enable heartbeat 99 => OK\n5 enable heartbeat 30 => OK",
        )
        .await;
        check(
            other,
            "5 disable heartbeat => ERROR:102
            5 enable heartbeat 5000 => ERROR:102
            5 enable heartbeat 30 => OK
            5 disable heartbeat => OK
            5 w 0x1017 0 u16 10 => OK",
        )
        .await;
        rig.sleep(ms(60)).await;
        check(other, "5 w 0x1017 0 u16 0 => OK").await;
        rig.sleep(ms(60)).await;
        let events = String::from_utf8(session.events().await).unwrap();
        assert!(
            events.ends_with("1 5 ERROR 203 (Heartbeat lost)\r\n"),
            "{events}"
        );
        check(session, "5 disable heartbeat => OK").await;
        check(other, "5 enable heartbeat 5000 => OK").await;
    });
}

#[test]
fn no_client_ends_the_supervision_of_the_program() {
    let options = NetworkOptions::new().with_node(cyclic(DRIVE));
    run(options, &[5, 6], async |rig, _| {
        let (session, other) = (&mut Gateway::new(&rig.network).session(), NodeId::of::<6>());
        check(
            session,
            "5 disable heartbeat => ERROR:102\n6 enable heartbeat 99 => OK",
        )
        .await;
        rig.network.node_at(DRIVE).ready().await.unwrap();
        let (mut client, timeout) = (rig.network.client(), ms(50));
        (client
            .manager_mut()
            .supervise(other, Supervision::Heartbeat { timeout }))
        .unwrap();
        drop(client);
        check(
            session,
            "5 enable heartbeat 5000 => ERROR:102 #the gateway's program supervises the node
            5 enable heartbeat 50 => OK
            5 disable heartbeat => OK
            6 disable heartbeat => OK
            6 disable heartbeat => ERROR:102
            6 w 0x1017 0 u16 10 => OK",
        )
        .await;
        rig.sleep(ms(60)).await;
        assert!(
            rig.network
                .state(DRIVE)
                .and(rig.network.state(other))
                .is_some()
        );
    });
}

#[test]
fn no_client_ends_the_heartbeat_of_the_program() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("master.dcf");
    let dcf = "[DeviceComissioning]|NodeID=1|[1017]|DataType=6|DefaultValue=10|\
        [1F80]|DataType=7|DefaultValue=1|[1F81]|ObjectType=8|\
        [1F81sub1]|DataType=7|[1F81sub5]|DataType=7|DefaultValue=5";
    std::fs::write(&path, dcf.replace('|', "\n")).unwrap();
    run(NetworkOptions::load(path).unwrap(), &[5], async |rig, _| {
        let session = &mut Gateway::new(&rig.network).session();
        check(session, "set id 1 => OK\nset heartbeat 0 => ERROR:102").await;
        rig.sleep(ms(20)).await;
        rig.bus.start_trace();
        rig.sleep(ms(20)).await;
        assert!(rig.frames().contains(&"701#05".into()));
    });
}

/// Checks a table from `delay` on, and returns the milliseconds that it took.
async fn timed(rig: &Rig, delay: u64, session: &mut Session, table: &str) -> u64 {
    rig.sleep(ms(delay)).await;
    let start = rig.bus.now();
    check(session, table).await;
    (rig.bus.now() - start).as_millis() as u64
}

#[test]
fn a_client_waits_for_a_node_no_longer_than_its_own_timeout() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let gateway = Gateway::new(&rig.network);
        let [slow, quick, raw] = &mut [(); 3].map(|()| gateway.session());
        check(quick, "set sdo_timeout 50 => OK").await;
        check(raw, "set tpdo 1 0x606 event 1 u8 => OK").await;
        check(slow, "set sdo_timeout 3000 => OK").await;
        let later = &mut gateway.session();
        rig.bus.start_trace();
        let busy = "ERROR:102 #not sent: the node was busy with other requests for 50 ms";
        let table = format!("6 w 0x1017 0 u16 9 => {busy}\n5 r 0x1017 0 u16 => 0");
        let times = tokio::join!(
            timed(&rig, 0, slow, "6 r 0x1000 0 => ERROR:0x05040000"),
            timed(&rig, 10, quick, &table),
            timed(&rig, 10, later, "6 r 0x1001 0 => ERROR:102"),
            timed(&rig, 10, raw, "w p 1 1 0 => ERROR:102"),
        );
        assert!(
            matches!(times, (3000..3010, 50..60, 500..510, 500..510)),
            "{times:?}"
        );
        rig.sleep(ms(2000)).await;
        let mut frames = rig.frames();
        frames.retain(|frame| frame.starts_with("606"));
        assert_eq!(frames, ["606#4000100000000000", "606#8000100000000405"]);

        // The pause for a late confirmation counts only if it is another client's.
        let write = "6 w 0x1017 0 u16 9 => ERROR:0x05040000";
        check(quick, &format!("{write}\n{write}")).await;
        check(
            slow,
            "set sdo_timeout 50 => OK\n6 w 0x1017 0 u16 9 => ERROR:102",
        )
        .await;
    });
}

#[test]
fn clients_of_one_node_are_served_in_their_order() {
    run(NetworkOptions::new(), &[5], async |rig, devices| {
        let gateway = Gateway::new(&rig.network);
        let [eager, first, second, hasty] = &mut [(); 4].map(|()| gateway.session());
        check(hasty, "set sdo_timeout 2 => OK").await;
        let text = "a".repeat(250);
        let write = format!("5 w 0x2001 0 vs {text} => OK");
        rig.bus.start_trace();
        let table = format!("{write}\n5 r 0x2001 0 vs => \"{text}\"");
        tokio::join!(
            timed(&rig, 0, eager, &table),
            timed(&rig, 1, hasty, "5 w 0x1017 0 u16 9 => ERROR:102"),
            timed(&rig, 2, second, "5 r 0x6064 0 i32 => -7"),
            timed(&rig, 1, first, "5 r 0x1017 0 u16 => 0"),
        );
        let mut reads = rig.frames();
        reads.retain(|frame| frame.starts_with("605#40"));
        let reads = Vec::from_iter(reads.iter().map(|frame| &frame[6..10]));
        assert_eq!(reads, ["1710", "6460", "0120"]);
        assert_eq!(get(&devices[0], 0x1017), 0);
    });
}

#[test]
fn an_lss_request_is_not_interrupted_and_holds_up_nobody_for_long() {
    run(NetworkOptions::new(), &[], async |rig, _| {
        let gateway = Gateway::new(&rig.network);
        let [first, hasty, patient] = &mut [(); 3].map(|()| gateway.session());
        check(patient, "set command_timeout 9000 => OK").await;
        rig.bus.start_trace();
        let busy = "lss_switch_glob 1 => ERROR:102\nlss_allnodes => ERROR:102";
        let (found, waited, _) = tokio::join!(
            first.request("lss_allnodes 1000"),
            timed(&rig, 1, hasty, busy),
            timed(&rig, 2, patient, "lss_activate_bitrate 1 => OK"),
        );
        assert!(found.ends_with(b"[0] OK\r\n"));
        assert!((200..210).contains(&waited), "{waited}");
        rig.sleep(ms(500)).await;
        let mut frames = Vec::from_iter(rig.frames().iter().map(|it| it[4..8].to_owned()));
        frames.dedup();
        assert_eq!(frames, ["0400", "5100", "0400", "1501"]);
    });
}

#[test]
fn events_and_pdos_go_only_to_the_client_that_asked() {
    run(NetworkOptions::new(), &[5], async |rig, _| {
        let gateway = Gateway::new(&rig.network);
        let (session, other) = (&mut gateway.session(), &mut gateway.session());
        let events = async |session: &mut Session| {
            rig.sleep(ms(60)).await;
            String::from_utf8(session.events().await).unwrap()
        };
        check(
            session,
            "boot_up_indication Enable => OK\n5 reset node => OK",
        )
        .await;
        assert_eq!(events(session).await, "1 5 BOOT_UP\r\n");
        check(other, "5 w 0x1017 0 u16 10 => OK").await;
        check(session, "5 enable heartbeat 30 => OK").await;
        assert_eq!(
            events(session).await,
            "1 5 ERROR 202 (Heartbeat started)\r\n"
        );
        check(other, "5 start => OK").await;
        assert_eq!(events(session).await, "1 5 ERRORx OPER\r\n");
        check(other, "5 w 0x1017 0 u16 0 => OK").await;
        assert_eq!(events(session).await, "1 5 ERROR 203 (Heartbeat lost)\r\n");

        check(
            session,
            "set rpdo 1 0x1A0 event 2 u8 i16 => OK\nr p 1 => ERROR:103",
        )
        .await;
        let mut port = rig.bus.port();
        for frame in ["1A0#01FEFF", "1A0#02", "085#3081110102030405"] {
            canopen_network::stack::AsyncTransport::send(&mut port, &frame.parse().unwrap())
                .await
                .unwrap();
        }
        assert_eq!(
            events(session).await,
            "1 5 EMCY 8130 11 1 2 3 4 5\r\n1 pdo 1 2 0x1 0xfffe\r\n"
        );
        check(session, "read pdo 1 => 1 pdo 2 0x1 0xfffe").await;
        assert_eq!(events(other).await, "");
    });
}

#[test]
fn no_tcp_client_holds_up_another() {
    let open = || Bus::simulate(Simulation::new(DRIVE).of_eds(EDS.clone()));
    let network = block_on(NetworkOptions::new().open_with(open)).unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, gateway) = (listener.local_addr().unwrap(), Gateway::new(&network));
    let server = thread::spawn(move || gateway.listen(listener));
    let connect = |text: &str| {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(ms(30_000))).unwrap();
        stream.write_all(text.as_bytes()).unwrap();
        stream
    };
    let next_line = |stream: &TcpStream| BufReader::new(stream).lines().next().and_then(Result::ok);

    let mut clients = vec![
        connect("[1] 5 r 0x10"),
        connect("[1] set sdo_timeout 60000\n[2] 6 r 0x1000 0\n"),
    ];
    // It floods and does not read, until the sockets are full.
    let mut deaf = connect("");
    deaf.set_write_timeout(Some(ms(200))).unwrap();
    while deaf.write_all("help\n".repeat(1000).as_bytes()).is_ok() {}

    let cut = connect("[3] 5 w 0x1017 0 u16 12");
    cut.shutdown(Shutdown::Write).unwrap();
    assert_eq!(
        next_line(&cut).unwrap(),
        "[3] ERROR:101 #expected a line end"
    );
    assert_eq!(
        next_line(&connect("POST / HTTP/1.1\r\n\r\n5 w 0x1017 0 u16 9\n")),
        None
    );

    let long = connect(&format!(
        "[4] 5 w 0x1017 0 u16 1{} 2\n[5] 5 r 0x1017 0 u16\n",
        " ".repeat(Gateway::MAX_LINE)
    ));
    let replies: Vec<_> = BufReader::new(&long)
        .lines()
        .take(2)
        .map(Result::unwrap)
        .collect();
    assert_eq!(
        replies,
        ["[4] ERROR:600 #a line has at most 2097152 bytes", "[5] 0"]
    );

    let ends = connect("[1] set network 1 # CR\r[2] set network 1\r\n[3] set network 1\r");
    let replies = BufReader::new(&ends).lines().take(3).map(Result::unwrap);
    assert_eq!(replies.collect::<Vec<_>>(), ["[1] OK", "[2] OK", "[3] OK"]);

    let refusal = loop {
        clients.push(connect("[6] set network 1\n"));
        match clients.last().and_then(next_line).unwrap() {
            reply if reply == "[6] OK" => assert!(clients.len() <= Gateway::MAX_CLIENTS + 1),
            reply => break reply,
        }
    };
    assert_eq!(
        refusal,
        "[0] ERROR:102 #the gateway serves 64 clients at a time"
    );
    // It never finished a line, and so gave way first.
    assert_eq!(next_line(&clients[0]).unwrap(), refusal);
    block_on(network.close()).unwrap();
    server.join().unwrap().unwrap();
}
