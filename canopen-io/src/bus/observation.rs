//! What a driver received, and when.

use std::{sync::Arc, time::SystemTime};

use crate::capture::{Content, Record};

#[derive(Debug)]
pub(super) struct Observation {
    pub time: SystemTime,
    pub content: Content,
}

impl Observation {
    pub fn into_record(self, channel: &Arc<str>) -> Record {
        let time = self.time.duration_since(SystemTime::UNIX_EPOCH).ok();
        Record::new(time, Arc::clone(channel), self.content)
    }
}
