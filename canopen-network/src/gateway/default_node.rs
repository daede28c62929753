//! The default node, and when it passes from one client to later ones.
//!
//! A script that connects for each line needs the node of an earlier connection, and nothing shows
//! whose that was. So a node passes on only from a client that set it and left without using it.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use canopen_proto::NodeId;

use super::{
    refusal::{Code, Refusal},
    session::refusal,
};
use crate::{Client, lock::lock};

/// The end of a connection may be noticed after the next has begun. It is waited for in these steps.
const STEP: Duration = Duration::from_millis(10);
const STEPS: usize = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Standing {
    Undecided,
    Kept,
    PassedOn,
}

/// What one `set node` said.
#[derive(Debug)]
pub struct Choice {
    node: NodeId,
    standing: Mutex<Standing>,
}

#[derive(Debug)]
pub struct DefaultNode {
    choice: Option<Arc<Choice>>,
    is_own: bool,
}

impl DefaultNode {
    pub fn inherit(choice: Option<Arc<Choice>>) -> Self {
        Self {
            choice,
            is_own: false,
        }
    }

    /// Returns what later clients inherit.
    pub fn set(&mut self, node: Option<NodeId>) -> Option<Arc<Choice>> {
        self.decide(Standing::Kept);
        let standing = Mutex::new(Standing::Undecided);
        self.choice = node.map(|node| Arc::new(Choice { node, standing }));
        self.is_own = true;
        self.choice.clone()
    }

    pub async fn get(&self, client: &mut Client) -> Result<NodeId, Refusal> {
        let choice = self.choice.as_ref();
        let choice =
            choice.ok_or_else(|| Code::NoDefaultNode.because("name a node, or set one"))?;
        self.decide(Standing::Kept);
        for _ in 0..STEPS {
            let standing = *lock(&choice.standing);
            match standing {
                Standing::Undecided => client.sleep(STEP).await.map_err(refusal)?,
                Standing::Kept if !self.is_own => break,
                _ => return Ok(choice.node),
            }
        }
        Err(Code::NoDefaultNode
            .because("the node that was set last is another client's; name a node, or set one"))
    }

    fn decide(&self, decision: Standing) {
        if let Some(choice) = self.choice.as_ref().filter(|_| self.is_own) {
            let mut standing = lock(&choice.standing);
            if *standing == Standing::Undecided {
                *standing = decision;
            }
        }
    }
}

impl Drop for DefaultNode {
    fn drop(&mut self) {
        self.decide(Standing::PassedOn);
    }
}
