//! MiniMon's, SavvyCAN's and python-can's tables.

use canopen_io::capture::Format;

use crate::{check, read};

#[test]
fn minimon() {
    let table = r#"ASCII Trace IXXAT MiniMon V3  Version: 1.0.0.1271
Date: 28.01.2025
Start time: 10:47:15
Overruns: 0
Baudrate: 500 kbit/s
"Time";"Identifier (hex)";"Format";"Flags";"Data (hex)"
"00:02:20.66";"0";"Std";"";"82 00 " => 140.66s  000#8200
"26:00:00.005";"83";"Std";"";"" => 93600.005s  083#
"00:00:01.00";"702";"Std";"Rtr ";"Remote request  DLC = 1 " => 1s  702#R1
"00:00:02.00";"702";"Ext";"Self";"FF " => 2s  00000702#FF
"00:00:03.00";"802";"Std";"";"FF " => line 11: the identifier is not a number of 11 or 29 bits
"00:00:03.00";"702";"Std";"";"FF 0 => line 12: the data is not a row of whole bytes
"00:00:03.00";"702";"Std";"" => line 13: not a frame
Overruns: 20 => line 14: the recorder dropped frames here"#;
    check(Format::MiniMon, table);
    check(Format::MiniMon, &table.replace(';', ","));
}

#[test]
fn savvy_can_with_and_without_a_direction() {
    check(
        Format::SavvyCan,
        "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8
1500000,0000021A,false,Rx,0,2,FE,06,00,00,00,00,00,00, => 1.5s 0 21A#FE06
2000000,0000021A,true,Tx,1,0,00,00,00,00,00,00,00,00, => 2s 1 0000021A#
-5,00000181,false,Rx,0,12,1,2,3,4,5,6,7,8,9,A,B,C => - 0 181##00102030405060708090A0B0C
3,00000181,false,Rx,0,3,01,02, => line 5: the length says 3 bytes and the line has 2
Time Stamp,ID,Extended,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8
3000000,705,false,2,1,7F => 3s 2 705#7F",
    );
}

#[test]
fn python_can() {
    let table = "timestamp,arbitration_id,extended,remote,error,dlc,data
1483389946.197,0x21a,0,0,0,2,/jY=
5e-05,0xdadada,1,1,0,3,
2.0,0x0,0,0,1,0,
3.0,0x21a,0,0,0,3,/jY=
4.0,538,0,0,0,2,/jY=
# a comment, no row
#N/A,0x21a,0,0,0,2,/jY=";
    assert_eq!(
        read(table),
        [
            "1483389946.197s  21A#FE36",
            "50µs  00DADADA#R3",
            "2s  20000080#0000000000000000",
            "line 5: the length says 3 bytes and the line has 2",
            "line 6: the identifier is not a number of 11 or 29 bits",
            "line 8: the timestamp is missing or malformed",
        ]
    );
}

#[test]
fn a_table_reads_as_a_spreadsheet_saves_it() {
    check(
        Format::SavvyCan,
        "sep=;
;;;;;;
ID;Time Stamp;Extended;Bus;LEN;D1;D2
 21A ;\"1000000\";FALSE;0;2;0;A => 1s 0 21A#000A
;;;;;;
;1;FALSE;0;0;; => line 6: the identifier is not a number of 11 or 29 bits
1,00E+05;1;FALSE;0;0;; => line 7: the identifier is not a number of 11 or 29 bits",
    );
}

#[test]
fn data_columns_are_found_by_name() {
    let table = "Time Stamp,ID,Extended,Bus,LEN,D2,Note,D1\n5.0,181,0.0,0,2.0,02,FF,01";
    assert_eq!(read(table), ["5µs 0 181#0102"]);
}
