//! Finding an entry by its name.

use canopen_od::{Description, Dictionary, Entry, ObjectKind};
use canopen_proto::Address;

use crate::Error;

/// The entry of any dictionary that a user means by `name`.
///
/// That is an entry's own name, or `Object.Member` with the member's name or hex sub-index. Letter
/// case never matters. Blanks and punctuation matter only where they tell two entries apart, so
/// `producer_heartbeat_time` finds "Producer heartbeat time". A variable wins over members of
/// the same name.
pub fn find_by_name(dictionary: &(impl Dictionary + ?Sized), name: &str) -> Result<Entry, Error> {
    let folds: [fn(&str) -> String; 2] = [
        |text| text.trim().to_lowercase(),
        |text| {
            text.to_lowercase()
                .replace(|c: char| !c.is_alphanumeric(), "")
        },
    ];
    let mut best: (u8, Vec<Entry>) = (u8::MAX, Vec::new());
    for (fold, penalty) in folds.into_iter().zip([0, 3]) {
        let wanted: String = fold(name);
        for &entry in dictionary.entries().iter().filter(|_| !wanted.is_empty()) {
            let Description {
                name,
                object_name,
                kind,
                ..
            } = dictionary.describe(entry);
            let sub: u8 = entry.address().sub();
            let is_member = |member: &str| fold(&format!("{object_name}.{member}")) == wanted;
            let rank: u8 = penalty
                + match (kind, fold(name) == wanted) {
                    (ObjectKind::Variable, true) => 0,
                    (ObjectKind::Variable, false) => continue,
                    (_, true) => 1,
                    _ if [name, &format!("{sub:X}"), &format!("{sub:02X}")]
                        .into_iter()
                        .any(is_member) =>
                    {
                        1
                    }
                    _ if sub > 0 && fold(object_name) == wanted => 2,
                    _ => continue,
                };
            if rank < best.0 {
                best = (rank, Vec::new());
            }
            if rank == best.0 {
                best.1.push(entry);
            }
        }
    }
    match best.1.as_slice() {
        [] => Err(Error::UnknownName(name.to_owned())),
        [entry] => Ok(*entry),
        several => Err(Error::AmbiguousName {
            name: name.to_owned(),
            addresses: several
                .iter()
                .map(|entry| entry.address())
                .collect::<Vec<Address>>(),
        }),
    }
}
