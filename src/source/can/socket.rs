//! Listens on a SocketCAN interface. The only frame it ever sends is an allowed command.

use std::io;
use std::time::{Duration, Instant};

use tokio::time::timeout_at;

use super::frame::{DataFrame, GatewayMessage};
use super::gateway::SILENCE;
use super::listener::{CheckTimer, Listener, Silence};
use super::port::CanPort;
use crate::model::{Moment, Outcome, now};
use crate::plant::Cause;
use crate::profile::Write;
use crate::source::{BusContext, Order};

const REOPEN_PAUSE: Duration = Duration::from_secs(1);
const CONFIRMATION_WAIT: Duration = Duration::from_secs(2);

const NO_FRAMES: &str = "no frames for three rounds; check the gateway's power and address switches, that the \
    interface is up at the gateway's bit rate, CAN H and L, and the 120 Ω terminators";

pub async fn listen(mut context: BusContext, interface: &str) {
    let mut listener = Listener::new(&context, now());
    loop {
        let trouble = match CanPort::open(interface) {
            Ok(socket) => match hear(&mut context, &mut listener, &socket).await {
                Ok(()) => continue,
                Err(error) => {
                    context.count(Cause::Io);
                    format!("the CAN interface {interface} failed: {error}; bring it up with `ip link`")
                }
            },
            Err(trouble) => {
                context.count(Cause::Connect);
                trouble
            }
        };
        listener.check(&context, Moment::now(), Silence::Broken(&trouble));
        context.rest_until(listener.next_check(now()).min(now() + REOPEN_PAUSE)).await;
    }
}

/// Listens until the socket fails or has long been silent: one whose interface was removed and
/// made again never hears another frame.
async fn hear(context: &mut BusContext, listener: &mut Listener, socket: &CanPort) -> io::Result<()> {
    let mut last_frame = now();
    let mut timer = CheckTimer::new(last_frame);
    loop {
        if timer.is_due(now()) {
            listener.check(context, Moment::now(), Silence::Quiet(NO_FRAMES));
            timer.at = listener.next_check(now());
            context.promise_progress(SILENCE + CONFIRMATION_WAIT);
            if now() - last_frame > SILENCE {
                return Ok(());
            }
        }
        tokio::select! {
            biased;
            frame = socket.receive() => {
                last_frame = now();
                listener.hear(context, frame?, Moment::now());
            }
            order = context.order_before(timer.at) => if let Some(order) = order {
                obey(context, listener, socket, order).await;
            },
        }
    }
}

async fn obey(context: &mut BusContext, listener: &mut Listener, socket: &CanPort, order: Order) {
    let device = context.bus.devices[order.device].clone();
    let Some(order) = order.if_still_wanted(&device) else { return };
    let [Write::Gateway { code, data }] = order.writes[..] else {
        return order.settle(Outcome::Refused, "a Modbus command cannot go on a CAN link");
    };
    let address = device.config.address;
    let deadline = now() + CONFIRMATION_WAIT;
    match timeout_at(deadline.into(), socket.send(GatewayMessage::Command { code, data }.encode(address)))
        .await
    {
        Ok(Ok(())) => {}
        Ok(Err(error)) => {
            return order.settle(Outcome::Refused, format!("the CAN interface would not send it: {error}"));
        }
        Err(_) => return order.settle(Outcome::Refused, "the CAN interface's queue is full"),
    }
    let confirmation = Some((address, GatewayMessage::Confirmation { code, data }));
    while let Some(frame) = receive_by(socket, deadline).await {
        listener.hear(context, frame, Moment::now());
        if frame.decode() == confirmation {
            return order.settle(Outcome::Confirmed, "the gateway confirmed it");
        }
    }
    order.settle(Outcome::Unknown, "no reply from the gateway in 2 s");
}

async fn receive_by(socket: &CanPort, deadline: Instant) -> Option<DataFrame> {
    timeout_at(deadline.into(), socket.receive()).await.ok()?.ok().filter(|_| now() <= deadline)
}
