//! One node's way to Redis, which a test can block as a partition would: nothing is closed.

use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

use crate::redis::{PASSWORD, Server};

pub struct Relay {
    pub url: String,
    is_blocked: watch::Sender<bool>,
    _accepting: AbortOnDropHandle<()>,
}

impl Relay {
    pub async fn to(server: &Server) -> Self {
        let (listener, port) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), server.port);
        let url = format!("redis://:{PASSWORD}@{}", listener.local_addr().unwrap());
        let (is_blocked, state) = watch::channel(false);
        let accepting = tokio::spawn(async move {
            while let Ok((mut node, _)) = listener.accept().await {
                let mut state = state.clone();
                tokio::spawn(async move {
                    let mut redis = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
                    tokio::select! {
                        biased;
                        _ = state.wait_for(|is_blocked| *is_blocked) => {}
                        _ = copy_bidirectional(&mut node, &mut redis) => return,
                    }
                    let _ = state.wait_for(|is_blocked| !is_blocked).await;
                });
            }
        });
        Self { url, is_blocked, _accepting: AbortOnDropHandle::new(accepting) }
    }

    pub fn block(&self, is_blocked: bool) {
        self.is_blocked.send_replace(is_blocked);
    }
}
