//! SRDOs and the global fail-safe command (CiA 304).

use std::{collections::BTreeMap, fmt};

use canopen_proto::{
    CobId, Frame, NodeId,
    pdo::Mapping,
    srdo::{GFC, Srdo, SrdoNumber},
};

use super::{
    Explanation, Problem,
    objects::Devices,
    parameters::{Parameters, Place},
    pdo::unpack,
};

#[derive(Debug, Clone, Copy)]
pub(super) enum Safety {
    Gfc,
    Srdo {
        node: NodeId,
        number: SrdoNumber,
        is_inverted: bool,
    },
}

impl fmt::Display for Safety {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Gfc => f.write_str("global fail-safe command"),
            Self::Srdo {
                node,
                number,
                is_inverted,
            } => {
                let half = if is_inverted { " inverted" } else { "" };
                write!(f, "node {node} SRDO {number}{half}")
            }
        }
    }
}

/// For each identifier of a plain frame: that frame while it waits for its inverse.
#[derive(Debug, Default)]
pub(super) struct Pairs(BTreeMap<u32, Option<Frame>>);

impl Pairs {
    /// Explains a frame that no other service has.
    pub fn explain<'a>(
        &mut self,
        parameters: &Parameters,
        devices: &'a Devices,
        frame: &'a Frame,
        explanation: &mut Explanation<'a>,
    ) {
        if frame.is_remote() {
            return;
        }
        if frame.cob_id() == GFC && frame.data().is_empty() {
            explanation.safety = Some(Safety::Gfc);
        }
        let Some(is_inverted) = Srdo::is_inverted(frame.cob_id()).filter(|_| frame.dlc() > 0)
        else {
            return;
        };
        let first = CobId::from_raw(frame.cob_id().raw() - u32::from(is_inverted));
        let Some((node, number)) = owner(parameters, devices, first) else {
            return;
        };
        explanation.safety = Some(Safety::Srdo {
            node,
            number,
            is_inverted,
        });
        let is_inverse = |plain: Frame| {
            plain
                .data()
                .iter()
                .map(|byte| !byte)
                .eq(frame.data().iter().copied())
        };
        explanation.problem = match (
            self.0.insert(first.raw(), (!is_inverted).then_some(*frame)),
            is_inverted,
        ) {
            (Some(Some(plain)), true) if !is_inverse(plain) => Some(Problem::NotInverted),
            (Some(Some(_)), false) | (Some(None), true) => Some(Problem::Unpaired),
            _ => None,
        };
        let member = |sub| parameters.get(devices, Place::at(node, number.mapping_index(), sub));
        let subs = (1 + u8::from(is_inverted)..=member(0).unwrap_or(0).min(16) as u8).step_by(2);
        let mappings: Option<Vec<_>> = subs.map(|sub| member(sub).map(Mapping::from_raw)).collect();
        match mappings
            .filter(|it| !it.is_empty())
            .map(|it| unpack(devices, node, &it, frame.data()))
        {
            Some(Ok(values)) => explanation.values = Some(values),
            Some(Err(problem)) => explanation.problem = Some(problem),
            None => {}
        }
    }
}

/// The producer that is known to have the identifier, else a consumer, else the node whose default it is.
fn owner(parameters: &Parameters, devices: &Devices, first: CobId) -> Option<(NodeId, SrdoNumber)> {
    let known = parameters.claimants(devices, first).filter_map(|place| {
        let index = place.address().index();
        let direction = parameters.get(devices, Place::at(place.node(), index, 1));
        (direction != Some(0)).then_some((
            direction != Some(1),
            place.node(),
            SrdoNumber::from_index(index)?,
        ))
    });
    let default = || {
        NodeId::all()
            .find(|&node| Srdo::predefined(node) == Some(first))
            .zip(SrdoNumber::new(1))
    };
    known
        .min()
        .map(|(_, node, number)| (node, number))
        .or_else(default)
}
