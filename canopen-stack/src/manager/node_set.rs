//! A set of node-IDs.

use core::fmt;

use canopen_proto::NodeId;

/// Any of the 127 node-IDs, in 16 bytes.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Default)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct NodeSet(u128);

impl NodeSet {
    /// No node.
    pub const EMPTY: Self = Self(0);
    /// Nodes 1 to 127.
    pub const ALL: Self = Self(!1);

    const fn bit(node: NodeId) -> u128 {
        1 << (node.get() & 127)
    }

    /// Adds a node.
    pub const fn insert(&mut self, node: NodeId) {
        self.0 |= Self::bit(node);
    }

    /// Takes a node out.
    pub const fn remove(&mut self, node: NodeId) {
        self.0 &= !Self::bit(node);
    }

    /// Whether the node is in the set.
    pub const fn contains(self, node: NodeId) -> bool {
        self.0 & Self::bit(node) != 0
    }

    /// The nodes that are not in `other`.
    #[must_use]
    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub(crate) const fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub(crate) const fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Takes the lowest node out.
    pub(crate) fn pop(&mut self) -> Option<NodeId> {
        self.first().inspect(|&node| self.remove(node))
    }

    /// The lowest node above `previous`, or else the lowest of all.
    pub(crate) fn following(self, previous: NodeId) -> Option<NodeId> {
        let above = Self(self.0 & !(Self::bit(previous) - 1) & !Self::bit(previous));
        above.first().or(self.first())
    }

    /// The number of nodes.
    pub const fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Whether there is no node.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The lowest node.
    pub const fn first(self) -> Option<NodeId> {
        NodeId::new(self.0.trailing_zeros() as u8)
    }

    /// The nodes, ascending.
    pub fn iter(self) -> Nodes {
        Nodes(self)
    }
}

/// The nodes of a [`NodeSet`], ascending.
#[derive(Debug, Clone)]
pub struct Nodes(NodeSet);

impl Iterator for Nodes {
    type Item = NodeId;

    fn next(&mut self) -> Option<NodeId> {
        self.0.pop()
    }
}

impl IntoIterator for NodeSet {
    type Item = NodeId;
    type IntoIter = Nodes;

    fn into_iter(self) -> Nodes {
        self.iter()
    }
}

impl FromIterator<NodeId> for NodeSet {
    fn from_iter<I: IntoIterator<Item = NodeId>>(nodes: I) -> Self {
        Self(nodes.into_iter().fold(0, |set, node| set | Self::bit(node)))
    }
}

impl fmt::Debug for NodeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter().map(NodeId::get)).finish()
    }
}
