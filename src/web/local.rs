//! The same API on a Unix socket, for the subcommands. Whoever may open it is an operator.

use axum::Router;

use super::access::Visitor;
use super::server::{Connections, converse};
use crate::control::access::Account;
use crate::control::socket::GroupSocket;

pub const SOCKET_NAME: &str = "api.sock";

pub async fn serve(socket: GroupSocket, routes: Router) {
    let mut connections = Connections::default();
    loop {
        let stream = socket.next().await;
        let user = stream.peer_cred().ok().map(|peer| Account::local(peer.uid()));
        connections.add(converse(stream, routes.clone(), Visitor { user, has_users: true, may_read: true }));
    }
}
