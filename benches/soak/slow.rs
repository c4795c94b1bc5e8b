//! Peak resident memory with a full cache and thousands of clients that stall, each in one way.

use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpSocket;
use tokio::time::{interval, sleep};

use crate::Result;
use crate::backend::Backend;
use crate::bystander::Bystander;
use crate::load::{CREDENTIALS, Load, ONE_OFF};
use crate::memory::READS_BODIES;
use crate::proxy::{MEMORY, Proxy};
use crate::report::Report;

pub const CLIENTS: usize = 5000;
const FILLING: usize = 24 << 10;
const PACE: Duration = Duration::from_millis(1);
const STALL: Duration = Duration::from_secs(2);

fn target(query: usize, size: usize) -> String {
    Load::new(0, size).target(ONE_OFF + query * CREDENTIALS.len())
}

fn unfinished_head(client: usize) -> Vec<u8> {
    let padding = "x".repeat(60 << 10);
    format!("GET {} HTTP/1.1\r\nhost: a\r\nx-padding: {padding}", target(client, 200)).into()
}

fn unfinished_body(client: usize) -> Vec<u8> {
    let headers = "host: a\r\ncontent-type: application/json\r\ncontent-length: 900000";
    let body = " ".repeat(48 << 10);
    format!("POST {} HTTP/1.1\r\n{headers}\r\n\r\n{body}", target(client, 200)).into()
}

/// Half ask for one answer, and half for answers of their own.
fn reader(client: usize) -> Vec<u8> {
    let query = if client.is_multiple_of(2) { 0 } else { client };
    format!("GET {} HTTP/1.1\r\nhost: a\r\n\r\n", target(query, 512 << 10)).into()
}

/// Four requests over HTTP/2, with a window of zero for their answers.
fn multiplexer(client: usize) -> Vec<u8> {
    let frame = |kind: u8, flags: u8, stream: u32, payload: &[u8]| {
        let length = (payload.len() as u32).to_be_bytes();
        [&length[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
    };
    let mut wire = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec();
    wire.extend(frame(4, 0, 0, &[0, 4, 0, 0, 0, 0]));
    for stream in [1, 3, 5, 7] {
        let path = target(client % 100 + stream as usize, FILLING);
        // GET, http, the authority `a` and the path.
        let head = [&[0x82, 0x86, 1, 1, b'a', 4, path.len() as u8], path.as_bytes()].concat();
        wire.extend(frame(1, 5, stream, &head));
    }
    wire
}

fn idler(_client: usize) -> Vec<u8> {
    format!("GET {} HTTP/1.1\r\nhost: a\r\n\r\n", target(0, 200)).into()
}

pub async fn clients(report: &mut Report) -> Result {
    stall("unfinished heads", unfinished_head, report).await?;
    stall("unfinished bodies", unfinished_body, report).await?;
    stall("readers that never read", reader, report).await?;
    stall("HTTP/2 clients with no window", multiplexer, report).await?;
    let shed = stall("idle clients", idler, report).await?;
    report.check(shed == 0, format!("{shed} idle clients were shed; want none"));
    Ok(())
}

/// Says how many were shed.
async fn stall(kind: &str, request: fn(usize) -> Vec<u8>, report: &mut Report) -> Result<u64> {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    // No time limit must do the budget's work.
    let settings = format!("{READS_BODIES}\nlimits.header_time = '2m'\nlimits.body_stall = '2m'");
    let proxy = Proxy::start(&backend, folder.path(), &settings).await?;
    Load::new(0, FILLING).sweep(proxy.address, 0..MEMORY / FILLING).await;
    let (bystander, mut held) = (Bystander::start(&proxy).await, Vec::with_capacity(CLIENTS));
    let mut pace = interval(PACE);
    for client in 0..CLIENTS {
        pace.tick().await;
        let socket = TcpSocket::new_v4()?;
        // Otherwise the kernel would take the answer off the proxy's hands.
        socket.set_recv_buffer_size(2048)?;
        let mut stream = socket.connect(proxy.address).await?;
        // It may have been shed already.
        let _ = stream.write_all(&request(client)).await;
        held.push(stream);
    }
    sleep(STALL).await;
    let shed = proxy.shed().await?;
    report.peak(&format!("{CLIENTS} {kind} ({shed} shed)"), &proxy)?;
    bystander.finish(report).await?;
    Ok(shed)
}
