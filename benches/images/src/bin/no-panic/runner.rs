//! The station, its client, the async runner and program download.

use core::{hint::black_box, pin::Pin, task::Context, time::Duration};

use canopen_images::{BlankCan, hardware::Blank};
use canopen_od::{Key, ObjectDictionary, VisibleString, access::ReadWrite};
use canopen_proto::lss::Identity;
use canopen_stack::{
    Endpoint,
    device::{
        Communication, Device, Server, Station,
        program::{Header, Program, ProgramDownload, Rejection},
        runner::{Client, Handle, Polled, Runner, Shared},
        storage::NoStorage,
    },
    memory, standard_objects,
};

standard_objects! {
    struct Standard = Communication::new(0, Identity::new(1, 2, 3, 4))
        .heartbeat(Duration::from_secs(1))
        .emcy()
        .sdo_clients(2);
}

#[derive(ObjectDictionary)]
struct Module {
    #[od(flatten)]
    standard: Standard,
    #[od(flatten, default = Program::new(canopen_images::any(), &mut Blank, Blank, Blank))]
    program: Program<Blank, Blank>,
}

impl Device for Module {
    type Memory = memory!(Module);

    fn program(&mut self) -> Option<&mut dyn ProgramDownload> {
        Some(&mut self.program)
    }
}

type Text = VisibleString<80>;
type Ours = Station<Module>;
type Running<C> = Runner<'static, Module, NoStorage, C, Blank>;

/// Keeps the future's `poll`, for any state that it can be in, and its `drop`.
fn keep_future<F: Future>(future: F) {
    keep!(
        F::poll as fn(Pin<&mut F>, &mut Context<'_>) -> _,
        core::ptr::drop_in_place::<F>
    );
    black_box(future);
}

pub fn keep_all() {
    keep_methods!(Module: default);
    keep_methods!(Program<Blank, Blank>: is_running confirm);
    keep_methods!(Header: new decode encode);
    keep_methods!(Rejection: from_status code);
    keep_methods!(Ours:
        new node node_mut poll_event deadline cancel_request set_request_timeout
        handle_frame poll_transmit handle_timeout handle_controller_state
    );
    keep_methods!(Shared<Module>: new node_mut);
    keep_methods!(Handle<Module>: raise_error clear_error);
    keep_methods!(Client<Module>: set_timeout);
    keep!(
        Ours::poll::<BlankCan>,
        Ours::outcome::<Text>,
        Ours::start_read as fn(_, Server, Key<Text>) -> _,
        Ours::start_write as fn(_, Server, Key<Text>, _) -> _,
        Shared::<Module>::split::<Blank, Blank>,
        Handle::<Module>::get::<u32, ReadWrite>,
        Handle::<Module>::set::<u32, ReadWrite>,
        (|runner| keep_future(runner.run())) as fn(&mut Running<Blank>),
        (|runner| keep_future(runner.run())) as fn(&mut Running<Polled<BlankCan>>),
        (|node, key, seen| {
            keep_future(node.next_event());
            keep_future(node.changed(key, seen));
        }) as fn(Handle<Module>, Key<u32>, u32),
        (|client, server, key, text| {
            keep_future(client.read(server, key));
            keep_future(client.write(server, key, text));
        }) as fn(&mut Client<Module>, Server, Key<Text>, Text),
    );
}
