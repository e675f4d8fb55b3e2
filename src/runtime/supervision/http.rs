//! The read-only HTTP server. It shares no lock with a real-time thread, so it never delays a pose.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::Html;
use axum::routing::get;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use parking_lot::Mutex;

use super::history::History;
use super::metric::{describe, label, to_json, to_prometheus};
use super::shared::Shared;
use super::status::{self, metrics};
use crate::estimation::math::Vec3;
use crate::estimation::odometry::Stream;
use crate::formats::page::Page;
use crate::runtime::clock::now;
use crate::runtime::net::POLL;

/// One more is disconnected at once. Each has this long for its one request, of at most this size.
const MAX_CONNECTIONS: usize = 32;
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_REQUEST_BYTES: usize = 16 << 10;

/// Only this thread takes the lock.
type SharedHistory = Arc<Mutex<History>>;

/// With a history, it serves the live page too.
pub fn run(shared: &Arc<Shared>, listener: TcpListener, history: Option<History>) {
    let history = history.map(|history| Arc::new(Mutex::new(history)));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    if let Err(cause) = runtime.and_then(|runtime| runtime.block_on(serve(shared, listener, history))) {
        tracing::warn!("output.status is not served: {cause}");
    }
}

fn routes(shared: &Arc<Shared>, history: Option<SharedHistory>) -> Router {
    let status = async |State(shared): State<Arc<Shared>>| {
        ([(CONTENT_TYPE, "application/json")], status::json(&shared).to_string())
    };
    let prometheus = async |State(shared): State<Arc<Shared>>| {
        ([(CONTENT_TYPE, "text/plain; version=0.0.4")], to_prometheus(&metrics(&shared)))
    };
    let mut routes = Router::new().route("/status", get(status)).route("/metrics", get(prometheus));
    if let Some(history) = history {
        let live = async move |State(shared): State<Arc<Shared>>| {
            ([(CONTENT_TYPE, "application/json")], live_page(&shared, &mut history.lock()).to_json())
        };
        routes = routes.route("/", get(async || Html(Page::live_html()))).route("/live.json", get(live));
    }
    routes.with_state(shared.clone())
}

fn live_page(shared: &Shared, history: &mut History) -> Page {
    let mut pose = Stream::default().tick(&shared.latest.load().estimate, now());
    let mut page = Page::new("loamd, live");
    shared.placement.load().place(&mut pose);
    page.body = Some(pose.position);
    page.set_points(&shared.surroundings.read());
    page.fact("state", shared.state());
    page.fact("position", format_args!("{:.2?} m", pose.map_position));
    page.fact("speed", format_args!("{:.2} m/s", Vec3::from(pose.velocity).norm()));
    let status = to_json(&metrics(shared));
    status
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(name, _)| *name != "state")
        .for_each(|(name, value)| page.fact(&label(name), describe(value)));
    history.catch_up(shared);
    history.add_to(&mut page);
    page
}

async fn serve(shared: &Arc<Shared>, listener: TcpListener, history: Option<SharedHistory>) -> io::Result<()> {
    let routes = routes(shared, history.clone());
    let listener = tokio::net::TcpListener::from_std(listener)?;
    let connections = Arc::new(());
    while shared.is_running() {
        history.iter().for_each(|history| history.lock().catch_up(shared));
        match tokio::time::timeout(POLL, listener.accept()).await {
            Ok(Ok((stream, _))) if Arc::strong_count(&connections) <= MAX_CONNECTIONS => {
                let service = TowerToHyperService::new(routes.clone());
                let held = connections.clone();
                let mut http = http1::Builder::new();
                let connection = http
                    .keep_alive(false)
                    .max_buf_size(MAX_REQUEST_BYTES)
                    .serve_connection(TokioIo::new(stream), service);
                tokio::spawn(async move { drop((tokio::time::timeout(PATIENCE, connection).await, held)) });
            }
            Ok(Err(_)) => tokio::time::sleep(POLL).await,
            _ => {}
        }
    }
    Ok(())
}
