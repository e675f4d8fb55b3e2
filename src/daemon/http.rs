//! The read-only HTTP server. It has a thread of its own and reads only snapshots, so it never delays a pose.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use hyper::server::conn::http1;
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;

use super::shared::Shared;
use super::status::{metrics, to_json, to_prometheus};
use super::udp::POLL;

/// One more is disconnected at once. Each has this long for its one request, of at most this size.
const MAX_CONNECTIONS: usize = 32;
const PATIENCE: Duration = Duration::from_secs(5);
const MAX_REQUEST_BYTES: usize = 16 << 10;

pub fn run(shared: &Arc<Shared>, listener: TcpListener) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    if let Err(cause) = runtime.and_then(|runtime| runtime.block_on(serve(shared, listener))) {
        tracing::warn!("output.status is not served: {cause}");
    }
}

fn routes(shared: &Arc<Shared>) -> Router {
    let status = async |State(shared): State<Arc<Shared>>| {
        ([(CONTENT_TYPE, "application/json")], to_json(&metrics(&shared)).to_string())
    };
    let prometheus = async |State(shared): State<Arc<Shared>>| {
        ([(CONTENT_TYPE, "text/plain; version=0.0.4")], to_prometheus(&metrics(&shared)))
    };
    Router::new().route("/status", get(status)).route("/metrics", get(prometheus)).with_state(shared.clone())
}

async fn serve(shared: &Arc<Shared>, listener: TcpListener) -> io::Result<()> {
    let (listener, routes, connections) = (tokio::net::TcpListener::from_std(listener)?, routes(shared), Arc::new(()));
    while shared.is_running() {
        match tokio::time::timeout(POLL, listener.accept()).await {
            Ok(Ok((stream, _))) if Arc::strong_count(&connections) <= MAX_CONNECTIONS => {
                let (service, held) = (TowerToHyperService::new(routes.clone()), connections.clone());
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
