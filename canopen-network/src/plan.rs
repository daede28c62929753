//! A node that a network boots.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use canopen_eds::Eds;
use canopen_od::standard::{HEARTBEAT_TIME_MS, PRODUCT_CODE, VENDOR_ID};
use canopen_proto::{Address, NodeId, lss::IdentityField, pdo::Direction};
use canopen_stack::{
    client::{ExpectedNode, Setting},
    manager::{IdentityFilter, Supervision},
};

use crate::{
    Data, Error, Object, PdoMap,
    concise::Outline,
    configure::{expected_identity, is_predefined_for_another},
    description::Description,
    mapping,
    profile::{Profiles, roles::Roles},
    value::sealed::Convert,
};

/// A node that is checked, configured, supervised and started, and again whenever it or the bus
/// comes back. A mistake in it fails the opening of the network, before anything is sent.
#[derive(Debug, Clone)]
#[must_use]
pub struct NodePlan {
    pub(crate) description: Arc<Description>,
    pub(crate) dcf: Option<Arc<Eds>>,
    settings: Values,
    /// Where those begin that are not the file's.
    first_own: usize,
    assigned: Option<Arc<Assigned>>,
    /// The objects that the planned TPDOs carry.
    pub(crate) inputs: Vec<Address>,
    is_mandatory: bool,
    mistake: Option<String>,
}

/// What a manager's DCF expects of a node.
#[derive(Debug)]
pub(crate) struct Assignment {
    pub device_type: Option<u32>,
    pub identity: IdentityFilter,
    pub software: Option<u32>,
    pub supervision: Option<Supervision>,
    pub keeps_alive: bool,
    /// Whether it has 1F26h and 1F27h, without which the node is always configured.
    pub is_dated: bool,
}

#[derive(Debug)]
struct Assigned {
    assignment: Assignment,
    outline: Outline,
    rpdo_mappings: BTreeMap<Address, u64>,
}

impl Assigned {
    /// The writes that a boot makes, and those that it leaves out.
    fn settings_and_rest(
        &self,
        node: NodeId,
        profiles: &Profiles,
    ) -> Result<(Values, Values), Error> {
        let Outline { eds, writes } = &self.outline;
        let read = |address| Ok(self.rpdo_mappings.get(&address).copied());
        let mut roles = Roles::find(node, eds, profiles.recognise_file(eds, node)?, read)?;
        if !matches!(self.assignment.device_type.unwrap_or(0) as u16, 401..) {
            roles = roles.of_any_kind();
        }
        Ok(writes.iter().cloned().partition(|&(address, _)| {
            eds.parameter(address).is_some_and(|it| it.is_setting())
                && roles.is_written_at_boot(address, eds, node)
        }))
    }
}

impl NodePlan {
    /// An optional node of any kind, with no names, settings or supervision.
    pub fn new(node: NodeId) -> Self {
        Self {
            description: Arc::new(Description::new(node, None)),
            dcf: None,
            settings: Vec::new(),
            first_own: 0,
            assigned: None,
            inputs: Vec::new(),
            is_mandatory: false,
            mistake: None,
        }
    }

    /// A node with the names and PDOs of an EDS or DCF. The device must have the file's vendor-ID
    /// and product code, and is given its `ParameterValue`s, but for those that its
    /// [profile](crate::profile::Role) says are no plain settings. None is written if the file
    /// has a date and time in 1020h, and the node has the same.
    pub fn described(node: NodeId, eds: &Eds) -> Self {
        Self {
            description: Arc::new(Description::new(node, Some(eds))),
            dcf: Some(Arc::new(eds.clone())),
            ..Self::new(node)
        }
    }

    /// A node of a manager's DCF.
    pub(crate) fn assigned(
        node: NodeId,
        assignment: Assignment,
        outline: Outline,
        rpdo_mappings: BTreeMap<Address, u64>,
    ) -> Self {
        Self {
            assigned: Some(Arc::new(Assigned {
                assignment,
                outline,
                rpdo_mappings,
            })),
            ..Self::new(node)
        }
    }

    /// The objects of its concise DCF that a boot leaves out.
    pub(crate) fn left_out_writes(&self, profiles: &Profiles) -> Result<Vec<Address>, Error> {
        let Some(assigned) = &self.assigned else {
            return Ok(Vec::new());
        };
        let (_, rest) = assigned.settings_and_rest(self.description.node, profiles)?;
        let mut addresses = Vec::from_iter(rest.into_iter().map(|(address, _)| address));
        addresses.dedup();
        Ok(addresses)
    }

    /// Writes a value at each boot.
    pub fn with_setting<T: Data>(self, object: impl Object<T>, value: T) -> Self {
        let setting = self.description.encode(object, &value);
        self.with_settings(setting.map(|(address, _, bytes)| vec![(address, bytes)]))
    }

    /// Maps a PDO at each boot.
    pub fn with_pdo(mut self, map: PdoMap) -> Self {
        let pdo = map.resolve(&self.description);
        if let Ok(pdo) = &pdo
            && pdo.direction == Direction::Transmit
        {
            self.inputs
                .extend(pdo.mapping().iter().map(|entry| entry.address()));
        }
        self.with_settings(pdo.map(|pdo| mapping::settings(&pdo)))
    }

    /// Has the node send a heartbeat each `period`, from 1 to 65,535 ms. It is lost after two and a
    /// half periods without one. So it is when the file or a setting writes 1017h.
    pub fn with_heartbeat(mut self, period: Duration) -> Self {
        let Ok(millis @ 1..) = u16::try_from(period.as_millis()) else {
            self.mistake
                .get_or_insert("a heartbeat's period is 1 to 65,535 ms".into());
            return self;
        };
        self.with_setting(HEARTBEAT_TIME_MS, millis)
    }

    /// Has no node started until this one is configured.
    pub const fn mandatory(mut self) -> Self {
        self.is_mandatory = true;
        self
    }

    fn with_settings(mut self, settings: Result<Values, Error>) -> Self {
        match settings {
            Ok(settings) => {
                self.settings
                    .retain(|(old, _)| settings.iter().all(|(new, _)| new != old));
                self.settings.extend(settings);
            }
            Err(error) => {
                let (text, node) = (error.to_string(), format!("node {}", self.description.node));
                let cause = text
                    .strip_prefix(&node)
                    .unwrap_or(&text)
                    .trim_start_matches([':', ',', ' ']);
                self.mistake.get_or_insert(cause.into());
            }
        }
        self
    }

    /// Checks the plan, and puts the file's settings before its own.
    pub(crate) fn finish(mut self, profiles: &Profiles) -> Result<Self, Error> {
        let node = self.description.node;
        if let Some(mistake) = &self.mistake {
            return Err(Error::invalid(node, mistake));
        }
        if let Some(assigned) = &self.assigned {
            self.settings = assigned.settings_and_rest(node, profiles)?.0;
            self.first_own = self.settings.len();
        }
        let Some(dcf) = &self.dcf else {
            return Ok(self);
        };
        if let Some(skipped) = dcf.skipped_values().first() {
            return Err(Error::invalid(node, format!("its file, {skipped}")));
        }
        let (mut values, _) = settings_and_rest(dcf, node, profiles)?;
        values.retain(|(address, _)| self.settings.iter().all(|(own, _)| own != address));
        self.first_own = values.len();
        self.settings.splice(..0, values);
        Ok(self)
    }

    pub(crate) fn settings(&self) -> Vec<Setting<'_>> {
        (self.settings.iter())
            .map(|(address, bytes)| Setting::new(*address, bytes))
            .collect()
    }

    pub(crate) fn has_heartbeat(&self) -> bool {
        matches!(self.supervision(), Some(Supervision::Heartbeat { .. }))
    }

    pub(crate) fn supervision(&self) -> Option<Supervision> {
        match &self.assigned {
            Some(assigned) => assigned.assignment.supervision,
            None => (self.heartbeat()).map(|period| Supervision::Heartbeat {
                timeout: period * 5 / 2,
            }),
        }
    }

    /// The period that the settings give the node's heartbeat, if they switch it on.
    fn heartbeat(&self) -> Option<Duration> {
        let address = HEARTBEAT_TIME_MS.address();
        let (_, data_type) = self.description.find_as::<u32>(address).ok()?;
        let (_, bytes) = self.settings.iter().find(|it| it.0 == address)?;
        let millis = u32::from_bytes(data_type, bytes).ok()?;
        (millis != 0).then(|| Duration::from_millis(millis.into()))
    }

    pub(crate) fn expected<'a>(&self, settings: &'a [Setting<'a>]) -> ExpectedNode<'a> {
        let mut identity = IdentityFilter::ANY;
        for (field, key) in [
            (IdentityField::Vendor, VENDOR_ID),
            (IdentityField::Product, PRODUCT_CODE),
        ] {
            // A device need not have what only the file's `[DeviceInfo]` states.
            let dcf = self
                .dcf
                .as_ref()
                .filter(|dcf| dcf.parameter(key.address()).is_some());
            if let Some(number) = dcf.and_then(|dcf| expected_identity(dcf, key.address())) {
                identity = identity.with(field, number);
            }
        }
        let mut expected = ExpectedNode::new(self.description.node)
            .with_identity(identity)
            .with_settings(settings);
        if let Some(supervision) = self.supervision() {
            expected = expected.with_supervision(supervision);
        }
        let assignment = self.assigned.as_ref().map(|it| &it.assignment);
        if assignment.is_none_or(|it| it.is_dated) {
            expected = expected.unless_configured(&settings[self.first_own..]);
        }
        if let Some(assignment) = assignment {
            expected = expected
                .with_identity(assignment.identity)
                .awaiting_heartbeat();
            expected =
                (assignment.device_type).map_or(expected, |it| expected.with_device_type(it));
            expected = (assignment.software).map_or(expected, |it| expected.with_software(it));
            if assignment.keeps_alive {
                expected = expected.keep_alive();
            }
        }
        if self.is_mandatory {
            expected.mandatory()
        } else {
            expected
        }
    }
}

pub(crate) type Values = Vec<(Address, Vec<u8>)>;

/// The values of a file that a boot writes, and those that it leaves out.
fn settings_and_rest(
    dcf: &Eds,
    node: NodeId,
    profiles: &Profiles,
) -> Result<(Values, Values), Error> {
    let values = dcf.values_to_write(node);
    if values.is_empty() {
        return Ok(Default::default());
    }
    let roles = Roles::find(node, dcf, profiles.recognise_file(dcf, node)?, |_| Ok(None))?;
    Ok((values.into_iter()).partition(|it| roles.is_written_at_boot(it.0, dcf, node)))
}

/// What a boot leaves out although the file asks for another value than the default.
pub(crate) fn left_out(
    dcf: &Eds,
    node: NodeId,
    profiles: &Profiles,
) -> Result<Vec<Address>, Error> {
    let (_, rest) = settings_and_rest(dcf, node, profiles)?;
    let is_usual = |address: Address, value: &[u8]| {
        let default = dcf.parameter(address).and_then(|entry| entry.default());
        default.map_or(value.iter().all(|&byte| byte == 0), |it| {
            it.to_bytes(Some(node)) == value
        }) || (address.index() == 0x1200 && is_predefined_for_another(dcf, node, address, value))
    };
    let unusual = rest
        .iter()
        .filter(|(address, value)| !is_usual(*address, value));
    Ok(unusual.map(|&(address, _)| address).collect())
}
