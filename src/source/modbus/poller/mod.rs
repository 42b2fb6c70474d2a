//! Carries out the planner's requests, and remote commands ahead of them.

mod orders;
mod overload;
mod troubles;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::overload::Overload;
use super::client::Client;
use super::clients::SharedClient;
use super::error::RequestError;
use super::routes::Routes;
use super::turnaround::Turnarounds;
use crate::config::Link;
use crate::device::{Input, Output, Reception};
use crate::model::{Block, Moment, Side, now};
use crate::plant::Cause;
use crate::source::modbus::plan::{Cost, GoodReply, Planner, Read, Step};
use crate::source::{BusContext, Order};

const REPORT_EVERY: Duration = Duration::from_secs(1);

/// How long a device of the wrong model is left alone before it is looked at again.
const WRONG_MODEL_PAUSE: Duration = Duration::from_secs(10);

struct Poller {
    context: BusContext,
    routes: Arc<Routes>,
    /// For each device, the route that it is polled by.
    sides: Vec<Side>,
    longest_request: Duration,
    turnarounds: Turnarounds,
    planner: Planner,
    /// The order being carried out, and how many of its writes have been made.
    pending: Option<(Order, usize)>,
    last_errors: BTreeMap<Cause, Instant>,
    report_at: Instant,
    overload: Overload,
}

pub async fn poll(context: BusContext, main: SharedClient, fallback: Option<SharedClient>) {
    let routes = Arc::new(Routes::new(context.bus.clone(), main, fallback));
    let count = context.bus.devices.len();
    let longest_request = context.bus.config.routes().map(|route| Client::on(route).longest_request()).max();
    let planner = Planner::for_bus(&context.bus.config, context.start);
    let report_at = context.start;
    let mut poller = Poller {
        context,
        routes: routes.clone(),
        sides: vec![Side::Main; count],
        longest_request: longest_request.unwrap_or_default(),
        turnarounds: Turnarounds::new(count),
        planner,
        pending: None,
        last_errors: BTreeMap::new(),
        report_at,
        overload: Overload::default(),
    };
    (0..count).for_each(|device| poller.tell_route(device));
    let polling = async {
        loop {
            poller.step().await;
        }
    };
    tokio::join!(polling, routes.stand_by());
}

impl Poller {
    async fn step(&mut self) {
        let started = now();
        if started >= self.report_at {
            self.report_plan(started);
        }
        self.follow_routes(started);
        self.pending = self.pending.take().or_else(|| Some((self.context.orders.try_recv().ok()?, 0)));
        let reserved = self.pending.as_ref().map(|(order, _)| order.device);
        let ready = reserved.map(|device| self.planner.ready_at(device));
        if let Some((order, done)) = self.pending.take_if(|_| ready <= Some(started)) {
            return self.write(order, done, started).await;
        }
        match (self.planner.next(started, reserved), ready) {
            (Step::Read(read), _) => self.read(read, started).await,
            (Step::Wait(wake), Some(ready)) => tokio::time::sleep_until(wake.min(ready).into()).await,
            (Step::Wait(wake), None) => {
                self.pending = self.context.order_before(wake).await.map(|order| (order, 0))
            }
        }
    }

    /// Follows each change of route. The device's model is checked again on the new one.
    fn follow_routes(&mut self, now: Instant) {
        let config = &self.context.bus.config;
        let Some(fallback) = &config.fallback else { return };
        for device in 0..self.sides.len() {
            let side = self.routes.side(device);
            if std::mem::replace(&mut self.sides[device], side) != side {
                self.tell_route(device);
                self.planner.send_for(device, config.devices[device].profile.probe());
                let cost = if self.sides.contains(&Side::Fallback) {
                    Cost::assumed(fallback)
                } else {
                    Cost::assumed(&config.route())
                };
                self.planner.expect(cost, now);
            }
        }
    }

    fn tell_route(&self, device: usize) {
        self.context.step(
            device,
            Input::Route(self.sides[device], &self.link(device).to_string()),
            Moment::now(),
        );
    }

    fn link(&self, device: usize) -> &Link {
        self.context.bus.config.link_on(self.sides[device])
    }

    async fn read(&mut self, read: Read, started: Instant) {
        let address = self.context.bus.devices[read.device].config.address;
        let mut client = self.routes.client(self.sides[read.device]).lock().await;
        let result = client.read(address, read.sent).await;
        let (overheard, is_warming_up) = (client.take_overheard(), client.is_warming_up());
        drop(client);
        let at = Moment::now();
        if result.is_err() && is_warming_up {
            self.account(read.device, started, overheard, None);
            return self.planner.unanswered(read, at.instant);
        }
        let padded = Block { start: read.sent.start, words: result.as_deref().unwrap_or_default() };
        let block = padded.within(read.wanted).unwrap_or(padded);
        let input = match &result {
            Ok(_) => Input::Reply { block, padded, lifetime: read.lifetime },
            Err(error) => Input::Failed(read.wanted, error.failure()),
        };
        let output = self.context.step(read.device, input, at);
        let error = match output.reception {
            Reception::Taken => result.as_ref().err().cloned(),
            Reception::Rejected(rejection) => Some(RequestError::Implausible(rejection)),
            // The check of a model learns from a refusal too, so that counts as no error.
            Reception::SetAside | Reception::Stranger => None,
        };
        self.account(read.device, started, overheard, error.as_ref());
        if error.is_some() == result.is_err() {
            self.watch_turnaround(read.device, started, at.instant, error.as_ref());
        }
        match (&error, &result) {
            (Some(error), _) => self.fail(error, read, started, at).await,
            (None, Err(error)) if error.cause() != Cause::Refused => {
                self.planner.unanswered(read, at.instant)
            }
            (None, _) => self.succeed(&output, block, read, started, at),
        }
        if output.reception == Reception::Stranger {
            self.planner.shun(read.device, WRONG_MODEL_PAUSE, at.instant);
        }
        if let Some(span) = output.read_next {
            self.planner.send_for(read.device, span);
        }
        if result.is_err() {
            // An error can come without any wait, and other buses share this thread.
            tokio::task::yield_now().await;
        }
    }

    fn succeed(&mut self, output: &Output, block: Block, read: Read, started: Instant, at: Moment) {
        self.routes.succeeded(read.device);
        if output.reception != Reception::Taken {
            return self.planner.set_aside(read, started, at.instant);
        }
        let reply = GoodReply { block, changes: &output.witnessed, attention: output.attention };
        if let Some(refused) = self.planner.answered(read, started, at.instant, reply) {
            self.context.step(read.device, Input::Refuses(&refused), at);
            self.tell_of_refused(read.device, &refused);
        }
    }

    async fn fail(&mut self, error: &RequestError, read: Read, started: Instant, at: Moment) {
        if error.cause() == Cause::Refused && !self.planner.refused(read, at.instant) {
            return;
        }
        if self.routes.failed(read.device, error).await {
            self.planner.unanswered(read, now());
        } else if self.planner.failed(read, started, now()) {
            self.context.step(read.device, Input::Lost(&self.explain(read.device, error)), Moment::now());
        }
    }

    fn report_plan(&mut self, now: Instant) {
        self.report_at = now + REPORT_EVERY;
        self.context.step_all(Input::Tick, Moment::now());
        // The planner never waits for more than a few seconds.
        self.context.promise_progress(REPORT_EVERY * 4 + self.longest_request * self.routes.longest_queue());
        let mut forecast = self.planner.forecast();
        let bus = &self.context.bus;
        forecast.overloaded = self.overload.follow(&forecast, &bus.config.name, now);
        bus.health.lock().forecast = Some(forecast);
    }
}
