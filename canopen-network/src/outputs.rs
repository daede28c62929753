//! Values that leave together in a node's RPDOs.

use crate::{Data, Error, Node, Object, hub::Output};

/// Values for a node's RPDOs, which leave together or not at all.
///
/// ```no_run
/// # fn cycle(drive: &canopen_network::Node) -> Result<(), canopen_network::Error> {
/// drive.outputs().set("Controlword", 0x000F).set("Target position", 1000).send()?;
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use = "nothing leaves until `send`"]
pub struct Outputs<'a> {
    node: &'a Node,
    values: Result<Vec<Output>, Error>,
}

impl<'a> Outputs<'a> {
    pub(crate) const fn new(node: &'a Node) -> Self {
        Self {
            node,
            values: Ok(Vec::new()),
        }
    }

    /// Adds a value. A mistake is reported by [`send`](Self::send).
    pub fn set<T: Data>(mut self, object: impl Object<T>, value: T) -> Self {
        self.values = self.values.and_then(|mut values| {
            values.push(self.node.description.encode(object, &value)?);
            Ok(values)
        });
        self
    }

    /// Has each RPDO that carries one of the values sent once, right after the network's next SYNC,
    /// or at once if it sends none. Later values replace those that still wait.
    ///
    /// An RPDO's other objects keep the values that they were given last, and each must have one.
    /// All values, waiting or kept, are forgotten when the node reboots, is lost or is seen to
    /// leave Operational, and when the bus is lost.
    pub fn send(self) -> Result<(), Error> {
        let (node, values) = (self.node.id(), self.values?);
        self.node.network.hub().change(|state| {
            state.outage.clone().map_or(Ok(()), Err)?;
            state.image.set_outputs(node, &values)
        })
    }
}
