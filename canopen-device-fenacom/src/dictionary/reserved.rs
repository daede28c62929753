//! The objects 2000h-200Bh, which hold a number each and do nothing.

use canopen_od::ObjectDictionary;

#[derive(Debug, Clone, ObjectDictionary)]
pub(super) struct Reserved {
    /// Reserved 1
    #[od(index = 0x2000, access = "rw", default = 0, store)]
    reserved_1: u32,
    /// Reserved 2
    #[od(index = 0x2001, access = "rw", default = 0, store)]
    reserved_2: u32,
    /// Reserved 3
    #[od(index = 0x2002, access = "rw", default = 0, store)]
    reserved_3: u32,
    /// Reserved 4
    #[od(index = 0x2003, access = "rw", default = 0, store)]
    reserved_4: u32,
    /// Reserved 5
    #[od(index = 0x2004, access = "rw", default = 0, store)]
    reserved_5: u32,
    /// Reserved 6
    #[od(index = 0x2005, access = "rw", default = 0, store)]
    reserved_6: u32,
    /// Reserved 7
    #[od(index = 0x2006, access = "rw", default = 0, store)]
    reserved_7: u32,
    /// Reserved 8
    #[od(index = 0x2007, access = "rw", default = 0, store)]
    reserved_8: u32,
    /// Reserved 9
    #[od(index = 0x2008, access = "rw", default = 0)]
    reserved_9: u32,
    /// Reserved 10
    #[od(index = 0x2009, access = "rw", default = 0)]
    reserved_10: u32,
    /// Reserved 11
    #[od(index = 0x200A, access = "rw", default = 0)]
    reserved_11: u32,
    /// Reserved 12
    #[od(index = 0x200B, access = "rw", default = 0)]
    reserved_12: u32,
}
