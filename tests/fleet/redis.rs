//! Real Redis servers on loopback, which a test can pause, kill and start again.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::support::until;

pub const PASSWORD: &str = "hush-hush";
pub const NOT_DANGEROUS: &str = "~rafaga:* +@all -@dangerous";

pub struct Server {
    pub port: u16,
    options: Vec<String>,
    /// For redis-cli.
    access: Vec<String>,
    pub folder: TempDir,
    child: Option<Child>,
}

/// Below the ports that the system hands out, so that none is taken while its server is down.
pub fn free_port() -> u16 {
    let mut ports = std::iter::repeat_with(|| fastrand::u16(10_000..20_000)).take(100);
    ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}

impl Server {
    fn new(options: impl FnOnce(u16) -> String) -> Self {
        let (port, folder) = (free_port(), TempDir::new().unwrap());
        let options = options(port).split(' ').map(str::to_owned).collect();
        Self { port, options, access: Vec::new(), folder, child: None }
    }

    pub async fn single() -> Self {
        let mut server = Self::new(|port| format!("--port {port} --repl-diskless-sync-delay 0"));
        server.start().await;
        server
    }

    pub async fn with_replica() -> [Self; 2] {
        let (primary, replica) = (Self::single().await, Self::single().await);
        replica.cli(&format!("replicaof 127.0.0.1 {}", primary.port));
        until(|| replica.cli("info replication").contains("master_link_status:up")).await;
        [primary, replica]
    }

    /// It knows the primary as `main`, and asks no password until it is given one.
    pub async fn sentinel(primary: &Self) -> Self {
        let mut server = Self::new(|_| "sentinel.conf --sentinel".into());
        let file = format!(
            "bind 127.0.0.1\nport {}\nsentinel monitor main 127.0.0.1 {} 1\n\
             sentinel auth-pass main {PASSWORD}\nsentinel down-after-milliseconds main 1000\n",
            server.port, primary.port
        );
        std::fs::write(server.folder.path().join("sentinel.conf"), file).unwrap();
        server.run(Command::new("redis-server")).await;
        until(|| server.cli("sentinel replicas main").contains("master-link-status\nok")).await;
        server
    }

    /// Its certificate is `cert.pem` in its folder.
    pub async fn with_tls() -> Self {
        let mut server = Self::new(|port| {
            format!(
                "--port 0 --tls-port {port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no"
            )
        });
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        std::fs::write(server.folder.path().join("cert.pem"), made.cert.pem()).unwrap();
        std::fs::write(server.folder.path().join("key.pem"), made.signing_key.serialize_pem())
            .unwrap();
        server.access = vec!["--tls".into(), "--insecure".into()];
        server.start().await;
        server
    }

    pub async fn cluster_of_one() -> Self {
        let mut server = Self::new(|port| {
            format!("--port {port} --cluster-port {} --cluster-enabled yes", free_port())
        });
        server.start().await;
        server.cli("cluster addslotsrange 0 16383");
        until(|| server.cli("cluster info").contains("cluster_state:ok")).await;
        server
    }

    /// Three primaries, each with a replica.
    pub async fn cluster() -> Vec<Self> {
        let options = |port| {
            format!(
                "--port {port} --cluster-port {} --cluster-enabled yes --cluster-node-timeout 1000 --repl-diskless-sync-delay 0",
                free_port()
            )
        };
        let mut servers: Vec<_> = (0..6).map(|_| Self::new(options)).collect();
        for server in &mut servers {
            server.start().await;
        }
        let addresses: Vec<_> =
            servers.iter().map(|server| format!("127.0.0.1:{}", server.port)).collect();
        let made = servers[0].cli(&format!(
            "--cluster create {} --cluster-replicas 1 --cluster-yes",
            addresses.join(" ")
        ));
        assert!(made.contains("All 16384 slots covered"), "{made}");
        let is_ready = |server: &Self| {
            server.cli("cluster info").contains("cluster_state:ok")
                && !server.cli("info replication").contains("master_link_status:down")
        };
        until(|| servers.iter().all(is_ready)).await;
        servers
    }

    pub async fn start(&mut self) {
        let mut command = Command::new("redis-server");
        command.args([
            "--bind",
            "127.0.0.1",
            "--save",
            "",
            "--requirepass",
            PASSWORD,
            "--masterauth",
            PASSWORD,
        ]);
        self.run(command).await;
    }

    #[allow(dead_code, reason = "the soak uses it")]
    pub async fn start_as_replica_of(&mut self, primary: &Self) {
        let own = self.options.len();
        self.options.extend(["--replicaof".into(), "127.0.0.1".into(), primary.port.to_string()]);
        self.start().await;
        self.options.truncate(own);
    }

    async fn run(&mut self, mut command: Command) {
        command.args(&self.options).current_dir(self.folder.path()).stdout(Stdio::null());
        self.child = Some(command.spawn().expect("cannot run redis-server"));
        until(|| self.cli("ping").contains("PONG")).await;
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = (child.kill(), child.wait());
        }
    }

    pub fn signal(&self, name: &str) {
        crate::support::signal(self.child.as_ref().unwrap().id(), name);
    }

    pub fn url(&self) -> String {
        format!(
            "redis{}://:{PASSWORD}@127.0.0.1:{}",
            if self.access.is_empty() { "" } else { "s" },
            self.port
        )
    }

    /// Makes a user anew with these `rules`, and gives its URL.
    pub fn user(&self, name: &str, rules: &str) -> String {
        assert_eq!(self.cli(&format!("acl setuser {name} reset on >hush-{name} {rules}")), "OK\n");
        format!("redis://{name}:hush-{name}@127.0.0.1:{}", self.port)
    }

    pub fn is_primary(&self) -> bool {
        self.cli("role").starts_with("master")
    }

    /// The log's name, if this server has it.
    pub fn log(&self) -> Option<String> {
        Some(self.cli("keys *:log").trim().to_owned()).filter(|name| !name.is_empty())
    }

    pub fn cli(&self, words: &str) -> String {
        self.cli_with(&words.split(' ').collect::<Vec<_>>())
    }

    pub fn cli_with(&self, words: &[&str]) -> String {
        let mut command = Command::new("redis-cli");
        command.env("REDISCLI_AUTH", PASSWORD).args([
            "-h",
            "127.0.0.1",
            "-p",
            &self.port.to_string(),
        ]);
        String::from_utf8_lossy(&command.args(&self.access).args(words).output().unwrap().stdout)
            .into_owned()
    }

    /// The names of the shared answers on this server.
    pub fn entries(&self) -> Vec<String> {
        self.cli("keys rafaga:*}")
            .lines()
            .filter(|line| !line.is_empty())
            .map(str::to_owned)
            .collect()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
