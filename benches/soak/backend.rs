//! A backend whose answers say what was asked, by whom and when, and which fails on demand.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;

use crate::{Result, shop};

/// The page that a watch asks for.
pub const FEED: &str = "/feed";
const LONGEST_HANG: Duration = Duration::from_secs(10);
const MOST_CONNECTIONS: usize = 10_000;

#[derive(Clone, Copy, Default)]
pub enum Mode {
    #[default]
    Well,
    /// Keeps fetches in flight long enough for a purge to overtake them.
    Slow,
    Hung,
    /// Closes halfway through the body.
    Cut,
    CutChunked,
}

#[derive(Default)]
pub struct State {
    pub mode: Mutex<Mode>,
    /// Of the data. An answer has the one from when its request arrived.
    pub version: AtomicU64,
    /// Requests for the feed.
    pub looks: AtomicU64,
}

pub struct Backend {
    pub address: SocketAddr,
    pub state: Arc<State>,
    running: JoinSet<()>,
    /// Keeps the port ours, refusing connections, while the backend is down.
    _port: TcpSocket,
}

impl Backend {
    pub fn start() -> Result<Self> {
        let port = bind((Ipv4Addr::LOCALHOST, 0).into())?;
        let (address, running) = (port.local_addr()?, JoinSet::new());
        let mut backend = Self { address, state: Arc::default(), running, _port: port };
        backend.restart()?;
        Ok(backend)
    }

    /// Closes the listener and every connection, whatever they were doing.
    pub async fn kill(&mut self) {
        self.running.shutdown().await;
    }

    pub fn restart(&mut self) -> Result {
        self.running.spawn(accept(bind(self.address)?.listen(4096)?, self.state.clone()));
        Ok(())
    }

    /// Changes the data, and gives its new version.
    pub fn change(&self) -> u64 {
        self.state.version.fetch_add(1, SeqCst) + 1
    }

    pub fn set(&self, mode: Mode) {
        *self.state.mode.lock() = mode;
    }
}

/// How an answer starts. It has a hash, since an answer that quotes a credential is never saved.
pub fn opening(target: &str, credential: &str) -> String {
    let user = crc32fast::hash(credential.as_bytes());
    format!(r#"{{"timed_out":false,"asked":"{target}","user":"{user:08x}","version":"#)
}

pub fn answer(opening: &str, version: u64, size: usize) -> String {
    let results = shop::results(opening, version).unwrap_or_default();
    let start = format!(r#"{opening}{version},{results}"padding":""#);
    // It differs between answers, so that one spliced from two is noticed.
    let filler = format!("{:08x}", crc32fast::hash(start.as_bytes()));
    let padding = filler.repeat(size.saturating_sub(start.len()) / filler.len());
    start + &padding + "\"}"
}

fn bind(address: SocketAddr) -> Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.set_reuseport(true)?;
    socket.bind(address)?;
    Ok(socket)
}

async fn accept(listener: TcpListener, state: Arc<State>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        if connections.len() < MOST_CONNECTIONS {
            connections.spawn(serve(stream, state.clone()));
        }
    }
}

async fn serve(stream: TcpStream, state: Arc<State>) -> Result {
    stream.set_nodelay(true)?;
    let mut stream = BufReader::new(stream);
    loop {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            let room = (1 << 17) - head.len() as u64;
            if (&mut stream).take(room).read_line(&mut head).await? == 0 {
                return Ok(());
            }
        }
        let header = |name| head.lines().find_map(|line| line.strip_prefix(name));
        let length = header("content-length: ").map_or(Ok(0), str::parse)?;
        tokio::io::copy_buf(&mut (&mut stream).take(length), &mut tokio::io::sink()).await?;

        let target = head.split(' ').nth(1).ok_or("no target")?;
        let size = target.split_once("&bytes=").map_or(Ok(0), |(_, size)| size.parse())?;
        let opening = opening(target, header("authorization: ").unwrap_or_default());
        state.looks.fetch_add(u64::from(target == FEED), SeqCst);
        let is_write = head.starts_with("POST") && target.starts_with(shop::FOLDER);
        let version = state.version.fetch_add(is_write.into(), SeqCst);
        let body = shop::read(target, version).unwrap_or_else(|| answer(&opening, version, size));
        let tag = target.split('/').nth(1).unwrap_or_default();
        let mode = *state.mode.lock();
        let framing = match mode {
            Mode::CutChunked => format!("transfer-encoding: chunked\r\n\r\n{:x}\r\n", body.len()),
            _ => format!("content-length: {}\r\n\r\n", body.len()),
        };
        let whole = format!(
            "HTTP/1.1 200 OK\r\ncontent-type: application/json\r\nsurrogate-key: {tag}\r\n{framing}{body}"
        );
        match mode {
            Mode::Well => {}
            Mode::Slow => tokio::time::sleep(Duration::from_millis(fastrand::u64(..40))).await,
            Mode::Hung => {
                tokio::time::sleep(LONGEST_HANG).await;
                return Ok(());
            }
            Mode::Cut | Mode::CutChunked => {
                let part = &whole.as_bytes()[..whole.len() - body.len() / 2];
                return Ok(stream.write_all(part).await?);
            }
        }
        drop(body);
        stream.write_all(whole.as_bytes()).await?;
    }
}
