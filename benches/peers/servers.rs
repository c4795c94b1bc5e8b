//! Starting each server with one worker, keep-alive on both sides and no access log, and reading
//! what its processes use.

use std::fs;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// What Linux reports CPU time in, on every architecture.
const TICKS_PER_SECOND: f64 = 100.0;

pub struct Server {
    pub name: String,
    pub address: SocketAddr,
    pub admin: SocketAddr,
    pub folder: TempDir,
    /// It is then loaded over HTTP/2.
    pub has_tls: bool,
    child: Option<Child>,
}

pub fn run(program: &str, args: &[&str]) -> String {
    let output = Command::new(program).args(args).output();
    let output = output.unwrap_or_else(|error| panic!("cannot run {program}: {error}; install it"));
    assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

impl Server {
    /// Its folder is in memory, so nginx's cache is too.
    fn new(name: &str) -> Self {
        let listeners = [0; 2].map(|_| TcpListener::bind("127.0.0.1:0").unwrap());
        let [address, admin] = listeners.map(|listener| listener.local_addr().unwrap());
        let folder = TempDir::new_in("/dev/shm").unwrap();
        // Started by root, the peers work as other users.
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
        Self { name: name.to_owned(), address, admin, folder, has_tls: false, child: None }
    }

    pub fn path(&self, name: &str) -> String {
        self.folder.path().join(name).display().to_string()
    }

    fn write(&self, name: &str, text: &str) -> String {
        fs::write(self.path(name), text).unwrap();
        self.path(name)
    }

    fn start(mut self, cores: &str, command: &[&str]) -> Self {
        let log = fs::File::create(self.path("log")).unwrap();
        let mut taskset = Command::new("taskset");
        taskset.args(["-c", cores]).args(command).stdin(Stdio::null());
        self.child = Some(taskset.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
        self.await_until(|server| TcpStream::connect(server.address).is_ok());
        self
    }

    pub fn await_until(&self, holds: impl Fn(&Self) -> bool) {
        let deadline = Instant::now() + Duration::from_secs(60);
        while !holds(self) {
            assert!(Instant::now() < deadline, "{} is not getting on: {}", self.name, self.log());
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    /// `BINARY_UNDER_TEST` names another build to measure. In `args`, `FOLDER` is the server's own.
    pub fn rafaga(name: &str, cores: &str, args: &[&str]) -> Self {
        let server = Self::new(name);
        let binary =
            std::env::var("BINARY_UNDER_TEST").unwrap_or(env!("CARGO_BIN_EXE_rafaga").into());
        let args: Vec<_> = args.iter().map(|arg| arg.replace("FOLDER", &server.path(""))).collect();
        let (address, admin) = (server.address.to_string(), server.admin.to_string());
        let own = args.iter().map(String::as_str).chain(["--listen", &address, "--admin", &admin]);
        server.start(cores, &[&*binary].into_iter().chain(own).collect::<Vec<_>>())
    }

    pub fn with_tls(mut self) -> Self {
        self.has_tls = true;
        self
    }

    /// `tls` names the files of a certificate and its key.
    pub fn nginx(origin: SocketAddr, keys_bodies: bool, tls: Option<&[String; 2]>) -> Self {
        let server = Self::new("nginx");
        let tls = tls.map_or(String::new(), |[cert, key]| {
            format!("ssl http2; ssl_protocols TLSv1.3; ssl_certificate {cert}; ssl_certificate_key {key}")
        });
        let (folder, address) = (server.path(""), server.address);
        let key = if keys_bodies { "$request_uri|$request_body" } else { "$request_uri" };
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {folder}{kind};"));
        let settings = format!(
            "daemon off; worker_processes 1; pid {folder}pid; error_log stderr; worker_rlimit_nofile 8192;
             events {{ worker_connections 4096; }}
             http {{
               access_log off; keepalive_requests 100000000; {}
               open_file_cache max=2000;
               proxy_cache_path {folder}cache levels=1:2 keys_zone=all:128m max_size=256m use_temp_path=off;
               upstream origin {{ server {origin}; keepalive 128; keepalive_requests 100000000; }}
               server {{
                 listen {address} {tls};
                 location / {{
                   proxy_pass http://origin; proxy_http_version 1.1; proxy_set_header Connection \"\";
                   proxy_cache all; proxy_cache_valid 200 1h; proxy_cache_methods GET POST;
                   proxy_cache_key \"{key}\"; proxy_buffer_size 8k;
                   add_header X-Cache $upstream_cache_status;
                 }}
               }}
             }}",
            temporary.join(" ")
        );
        let settings = server.write("nginx.conf", &settings);
        server.start("0", &["/usr/sbin/nginx", "-e", "stderr", "-c", &settings])
    }

    pub fn varnish(origin: SocketAddr, gzips: bool) -> Self {
        let server = Self::new("Varnish");
        let vcl = format!(
            "vcl 4.1; backend origin {{ .host = \"{}\"; .port = \"{}\"; }}
             sub vcl_recv {{ unset req.http.Cookie; }}
             sub vcl_backend_response {{ set beresp.ttl = 1h; set beresp.do_gzip = {gzips}; }}",
            origin.ip(),
            origin.port()
        );
        let (vcl, work, address) =
            (server.write("main.vcl", &vcl), server.path("work"), server.address.to_string());
        let options = ["-s", "malloc,1g", "-T", "none", "-p", "thread_pools=1", "-j", "none"];
        server.start(
            "0",
            &[&["/usr/sbin/varnishd", "-F", "-a", &address, "-f", &vcl, "-n", &work], &options[..]]
                .concat(),
        )
    }

    pub fn haproxy(origin: SocketAddr) -> Self {
        let server = Self::new("HAProxy");
        let lines = [
            "global\n nbthread 1\n maxconn 1000",
            "defaults\n mode http\n timeout connect 5s\n timeout client 60s\n timeout server 60s",
            "cache all\n total-max-size 256\n max-object-size 100000\n max-age 3600",
            &format!(
                "listen proxy\n bind {}\n server origin {origin}\n http-reuse always",
                server.address
            ),
            " http-request cache-use all\n http-response set-header Cache-Control max-age=3600",
            " http-response cache-store all\n",
        ];
        let settings = server.write("haproxy.cfg", &lines.join("\n"));
        server.start("0", &["/usr/sbin/haproxy", "-db", "-f", &settings])
    }

    pub fn bare_hyper() -> Self {
        let server = Self::new("bare hyper");
        let own = std::env::current_exe().unwrap().display().to_string();
        let address = server.address.to_string();
        server.start("0", &[&own, crate::bare::FLAG, &address])
    }

    pub fn redis() -> Self {
        let server = Self::new("Redis");
        let port = server.address.port().to_string();
        server.start("1", &["redis-server", "--bind", "127.0.0.1", "--port", &port, "--save", ""])
    }

    /// The fields after the name in `/proc/PID/stat`, for its process and that one's children.
    fn processes(&self) -> Vec<(String, Vec<String>)> {
        let own = self.child.as_ref().unwrap().id().to_string();
        let all = fs::read_dir("/proc").unwrap().flatten().filter_map(|process| {
            let stat = fs::read_to_string(process.path().join("stat")).ok()?;
            let fields =
                stat.rsplit_once(") ")?.1.split(' ').map(str::to_owned).collect::<Vec<_>>();
            Some((process.file_name().into_string().ok()?, fields))
        });
        all.filter(|(id, fields)| *id == own || fields[1] == own).collect()
    }

    /// User and system time.
    pub fn cpu_seconds(&self) -> f64 {
        let ticks = |fields: &[String]| {
            fields[11..13].iter().map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>()
        };
        self.processes().iter().map(|(_, fields)| ticks(fields)).sum::<f64>() / TICKS_PER_SECOND
    }

    /// Anonymous and shared memory, each page once. nginx's cache files are not in it.
    pub fn memory(&self) -> f64 {
        let rollups = self
            .processes()
            .into_iter()
            .filter_map(|(id, _)| fs::read_to_string(format!("/proc/{id}/smaps_rollup")).ok());
        let kibibytes = |rollup: String| {
            let counted = rollup
                .lines()
                .filter(|line| line.starts_with("Pss_Anon:") || line.starts_with("Pss_Shmem:"));
            counted
                .filter_map(|line| line.split_whitespace().nth(1)?.parse::<f64>().ok())
                .sum::<f64>()
        };
        rollups.map(kibibytes).sum::<f64>() * 1024.0
    }
}

impl Drop for Server {
    /// SIGTERM, so that a master takes its workers with it.
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = Command::new("sh").args(["-c", &format!("kill {}", child.id())]).status();
            let _ = child.wait();
        }
    }
}
