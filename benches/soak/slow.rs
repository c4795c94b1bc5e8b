//! Peak resident memory with thousands of clients that stall, while others must still be served.

use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpSocket;
use tokio::time::sleep;

use crate::Result;
use crate::backend::Backend;
use crate::load::{Load, ONE_OFF, target};
use crate::memory::{BOUND, READS_BODIES};
use crate::proxy::Proxy;
use crate::report::Report;

pub const CLIENTS: usize = 5000;
/// What one can make the proxy hold: a read buffer for the longest head, which the allocator rounds
/// to 128 KiB, and 32 KiB of body outside any budget.
const PER_CLIENT: usize = 160 << 10;
const KEYS: usize = 64;
const STALL: Duration = Duration::from_secs(3);

fn head(key: usize) -> String {
    format!("GET {} HTTP/1.1\r\nhost: a\r\nx-padding: {}", target(key, 200), "x".repeat(60 << 10))
}

fn body(key: usize) -> String {
    let headers = "host: a\r\ncontent-type: application/json\r\ncontent-length: 900000";
    format!("POST {} HTTP/1.1\r\n{headers}\r\n\r\n{}", target(key, 200), " ".repeat(48 << 10))
}

/// Half ask for one answer, and half for answers of their own.
fn reader(key: usize) -> String {
    let key = if key.is_multiple_of(2) { ONE_OFF } else { 4 * key };
    format!("GET {} HTTP/1.1\r\nhost: a\r\n\r\n", target(key, 512 << 10))
}

pub async fn clients(report: &mut Report) -> Result {
    stall("heads", head, report).await?;
    stall("bodies", body, report).await?;
    stall("readers", reader, report).await
}

async fn stall(kind: &str, request: fn(usize) -> String, report: &mut Report) -> Result {
    let (backend, folder) = (Backend::start()?, tempfile::tempdir()?);
    // The first client must still be there when the last arrives.
    let settings = format!("{READS_BODIES}\nlimits.header_time = '2m'\nlimits.body_stall = '2m'");
    let proxy = Proxy::start(&backend, folder.path(), &settings).await?;
    let mut held = Vec::with_capacity(CLIENTS);
    let mut load = Load::new(0, 200);
    load.clients = 1;
    load.sweep(proxy.address, 0..KEYS).await;
    let mut files = 0;
    let crowd = async {
        for key in ONE_OFF..ONE_OFF + CLIENTS {
            let socket = TcpSocket::new_v4()?;
            // Otherwise the kernel would take the answer off the proxy's hands.
            socket.set_recv_buffer_size(2048)?;
            let mut stream = socket.connect(proxy.address).await?;
            stream.write_all(request(key).as_bytes()).await?;
            held.push(stream);
        }
        sleep(STALL).await;
        files = proxy.open_files()?;
        Ok(())
    };
    let tally = load.during(proxy.address, KEYS, crowd).await?;
    report.all_right(&format!("cached queries beside slow {kind}"), &tally);
    let what = format!("{CLIENTS} slow {kind} ({files} files open)");
    report.peak(&what, proxy.peak()?, BOUND + CLIENTS * PER_CLIENT);
    Ok(())
}
