//! From the URLs to the server that takes writes. Each server says what it is: a primary, a
//! replica, a Sentinel or part of a cluster. `HELLO` asks that, since it needs no permission.

use std::collections::HashMap;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, ConnectionInfo, IntoConnectionInfo,
    RedisConnectionInfo, TlsCertificates, Value, cmd, from_redis_value_ref,
};
use tokio::time::timeout;

use super::Settings;
use super::failure::Failure;

/// For each URL.
const CONNECT_TIME: Duration = Duration::from_secs(1);

/// A host and a port.
pub type Address = (String, u16);

#[derive(Clone)]
pub enum Connection {
    Single {
        server: MultiplexedConnection,
        /// Where a Sentinel said that it is, if one did.
        named: Option<Address>,
    },
    /// The log has a connection of its own. While its slot migrates, each call must come right
    /// after an `ASKING`, which any other call on that connection would use up.
    Cluster { log: ClusterConnection, rest: ClusterConnection },
}

#[derive(PartialEq)]
enum Role {
    Primary,
    Replica,
    Sentinel,
    Cluster,
}

enum Found {
    Writable(Connection),
    /// Better than nothing: the others' notices can be read from it.
    Replica(Connection),
}

pub struct Locator {
    servers: Vec<ConnectionInfo>,
    authority: Option<TlsCertificates>,
    settings: Settings,
}

impl Locator {
    pub fn new(urls: &str, settings: &Settings) -> Result<Self, String> {
        let read = |path: &std::path::PathBuf| {
            std::fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))
        };
        let authority = settings.ca_file.as_ref().map(read).transpose()?;
        let servers = urls.split(',').map(|url| url.trim().into_connection_info());
        Ok(Self {
            servers: servers.collect::<Result<_, _>>().map_err(|_| "fleet.url is not a URL")?,
            authority: authority
                .map(|pem| TlsCertificates { client_tls: None, root_cert: Some(pem) }),
            settings: settings.clone(),
        })
    }

    pub fn longest_search(&self) -> Duration {
        CONNECT_TIME * self.servers.len() as u32
    }

    /// The first URL that leads to a primary wins.
    pub async fn find(&self) -> Result<Connection, Failure> {
        let timed_out = || Failure::Unreachable("connecting timed out".into());
        let mut best = Err(timed_out());
        for server in &self.servers {
            let found = timeout(CONNECT_TIME, self.follow(server)).await;
            match found.unwrap_or_else(|_| Err(timed_out())) {
                Ok(Found::Writable(connection)) => return Ok(connection),
                Ok(Found::Replica(connection)) => best = best.or(Ok(connection)),
                Err(_) if matches!(best, Ok(_) | Err(Failure::Denied(_))) => {}
                Err(failure) => best = Err(failure),
            }
        }
        best
    }

    async fn follow(&self, info: &ConnectionInfo) -> Result<Found, Failure> {
        let single = |server, named| Connection::Single { server, named };
        let (mut server, role) = self.log_in(info).await?;
        match role {
            Role::Primary => Ok(Found::Writable(single(server, None))),
            Role::Cluster => self.open_cluster(server).await.map(Found::Writable),
            Role::Sentinel => {
                let address = self.ask_sentinel(&mut server).await?;
                Ok(Found::Writable(single(self.open_primary(info, &address).await?, Some(address))))
            }
            Role::Replica => {
                let primary = async {
                    let address = ask_replica(&mut server).await?;
                    self.open_primary(info, &address).await.ok()
                };
                Ok(match timeout(CONNECT_TIME / 2, primary).await {
                    Ok(Some(primary)) => Found::Writable(single(primary, None)),
                    _ => Found::Replica(single(server, None)),
                })
            }
        }
    }

    /// A URL's login and database are those of the data. A Sentinel has no databases, and has
    /// a login of its own, the same one, or none.
    async fn log_in(
        &self,
        info: &ConnectionInfo,
    ) -> Result<(MultiplexedConnection, Role), Failure> {
        let with = |login| info.clone().set_redis_settings(login);
        if let Some(password) = &self.settings.sentinel_password {
            let mut login = RedisConnectionInfo::default().set_password(password);
            if let Some(user) = &self.settings.sentinel_user {
                login = login.set_username(user);
            }
            return match self.open(with(login)).await? {
                sentinel @ (_, Role::Sentinel) => Ok(sentinel),
                _ => Err(Failure::Denied(
                    "fleet.sentinel_password is set, but fleet.url is not a Sentinel's".into(),
                )),
            };
        }
        let failure = match self.open(info.clone()).await {
            Ok(opened) => return Ok(opened),
            Err(failure) => failure,
        };
        let own = info.redis_settings();
        let same = (own.db() != 0).then(|| own.clone().set_db(0));
        let none = matches!(failure, Failure::Denied(_)).then(RedisConnectionInfo::default);
        for login in same.into_iter().chain(none) {
            if let Ok(sentinel @ (_, Role::Sentinel)) = self.open(with(login)).await {
                return Ok(sentinel);
            }
        }
        Err(failure)
    }

    async fn open(&self, info: ConnectionInfo) -> Result<(MultiplexedConnection, Role), Failure> {
        // Redis 7.2 and Valkey would log `CLIENT SETINFO` as denied to a user with few permissions.
        let settings = info.redis_settings().clone().set_skip_set_lib_name();
        let info = info.set_redis_settings(settings);
        let client = match self.authority.clone() {
            Some(authority) => Client::build_with_tls(info, authority)?,
            None => Client::open(info)?,
        };
        let config = AsyncConnectionConfig::new().set_response_timeout(None);
        let mut server = client.get_multiplexed_async_connection_with_config(&config).await?;
        let role = role_of(&mut server).await?;
        Ok((server, role))
    }

    /// Opens `address` with the scheme, login and database of `like`.
    async fn open_primary(
        &self,
        like: &ConnectionInfo,
        address: &Address,
    ) -> Result<MultiplexedConnection, Failure> {
        let mut place = like.addr().clone();
        match &mut place {
            ConnectionAddr::TcpTls { host, port, .. } => (*host, *port) = address.clone(),
            other => *other = ConnectionAddr::Tcp(address.0.clone(), address.1),
        }
        match self.open(like.clone().set_addr(place)).await? {
            (server, Role::Primary) => Ok(server),
            _ => Err(Failure::Refused(format!("{}:{} is not a primary", address.0, address.1))),
        }
    }

    async fn ask_sentinel(&self, sentinel: &mut MultiplexedConnection) -> Result<Address, Failure> {
        let name = match &self.settings.sentinel_primary {
            Some(name) => name.clone(),
            None => {
                let watched: Vec<HashMap<String, String>> =
                    cmd("SENTINEL").arg("MASTERS").query_async(sentinel).await?;
                let names = watched.into_iter().filter_map(|mut primary| primary.remove("name"));
                let [name] = <[_; 1]>::try_from(names.collect::<Vec<_>>()).map_err(|names| {
                    Failure::Denied(format!(
                        "the Sentinel watches {} primaries; set fleet.sentinel_primary",
                        names.len()
                    ))
                })?;
                name
            }
        };
        let address: Option<Address> =
            cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(&name).query_async(sentinel).await?;
        address.ok_or_else(|| {
            Failure::Denied(format!("the Sentinel does not know fleet.sentinel_primary, {name:?}"))
        })
    }

    async fn open_cluster(&self, mut member: MultiplexedConnection) -> Result<Connection, Failure> {
        // The cluster's client needs these, and does not say so if it may not use them.
        redis::pipe().cmd("PING").cmd("CLUSTER").arg("SLOTS").exec_async(&mut member).await?;
        // The retries follow a slot that has moved; a shard that is down is not waited for.
        let mut builder = ClusterClient::builder(self.servers.clone())
            .retries(2)
            .min_retry_wait(5)
            .max_retry_wait(10)
            .connection_timeout(self.settings.timeout)
            .response_timeout(self.settings.timeout);
        if let Some(authority) = self.authority.clone() {
            builder = builder.certs(authority);
        }
        let client = builder.build()?;
        let (log, rest) =
            tokio::try_join!(client.get_async_connection(), client.get_async_connection())?;
        Ok(Connection::Cluster { log, rest })
    }
}

async fn role_of(server: &mut MultiplexedConnection) -> Result<Role, Failure> {
    let hello = cmd("HELLO").query_async::<HashMap<String, Value>>(server).await;
    let about = match hello.map_err(Failure::from) {
        Ok(about) => about,
        // Some proxies for Redis have no `HELLO`.
        Err(Failure::Refused(_)) => {
            let about: String = cmd("INFO").arg("cluster").query_async(server).await?;
            let is_cluster = about.contains("cluster_enabled:1");
            return Ok(if is_cluster { Role::Cluster } else { Role::Primary });
        }
        Err(failure) => return Err(failure),
    };
    let field = |name| about.get(name).and_then(|value| from_redis_value_ref::<String>(value).ok());
    Ok(match (field("mode").as_deref(), field("role").as_deref()) {
        (Some("cluster"), _) => Role::Cluster,
        (Some("sentinel"), _) => Role::Sentinel,
        (_, Some("replica")) => Role::Replica,
        _ => Role::Primary,
    })
}

/// Its primary. `ROLE` counts as dangerous, so the user may well not be told.
async fn ask_replica(replica: &mut MultiplexedConnection) -> Option<Address> {
    let role: Vec<Value> = cmd("ROLE").query_async(replica).await.ok()?;
    Some((from_redis_value_ref(role.get(1)?).ok()?, from_redis_value_ref(role.get(2)?).ok()?))
}
