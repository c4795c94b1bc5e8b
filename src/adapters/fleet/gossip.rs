//! What nodes tell each other of popularity: their latest counts, and their hot keys.
//! Both are hints in postcard: one that is lost or can't be read costs no answer.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::link::{Entries, Link};
use crate::domain::cache::Tier;
use crate::domain::query::Key;

/// Reports that Redis keeps: two seconds' worth, for a hundred nodes.
const REPORTS_KEPT: usize = 400;
const HOT_SET_MILLIS: u64 = 3_600_000;

#[derive(Serialize, Deserialize)]
struct Report {
    node: u64,
    counts: Vec<(Key, u32)>,
}

/// A static or burst key, with its score.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Hot {
    pub key: Key,
    pub tier: Tier,
    pub points: f32,
}

pub struct Gossip {
    link: Arc<Link>,
    /// Tells this node's counts from the others'.
    node: u64,
}

impl Gossip {
    pub(super) fn new(link: Arc<Link>) -> Self {
        Self { link, node: fastrand::u64(..) }
    }

    /// Sends this node's counts, and gives the other nodes' since `cursor`, which it moves on.
    /// With no cursor it only finds the end. `None` if Redis did not answer.
    pub async fn trade_counts(
        &self,
        counts: Vec<(Key, u32)>,
        cursor: &mut Option<String>,
    ) -> Option<Vec<(Key, u32)>> {
        let key = format!("{}:counts", self.link.prefix());
        let mut commands = redis::pipe();
        if !counts.is_empty() {
            let report = postcard::to_stdvec(&Report { node: self.node, counts }).ok()?;
            commands
                .cmd("XADD")
                .arg(&key)
                .arg("MAXLEN")
                .arg(REPORTS_KEPT)
                .arg("*")
                .arg("report")
                .arg(report)
                .ignore();
            commands.cmd("PEXPIRE").arg(&key).arg(HOT_SET_MILLIS).ignore();
        }
        match cursor {
            Some(id) => commands.cmd("XRANGE").arg(&key).arg(format!("({id}")).arg("+"),
            None => commands.cmd("XREVRANGE").arg(&key).arg("+").arg("-").arg("COUNT").arg(1),
        };
        let (entries,): (Entries,) = self.link.try_call(&mut commands).await?;
        let last = entries.last().map(|(id, _)| id.clone());
        let Some(old) = cursor else {
            *cursor = last.or(Some("0-0".into()));
            return Some(Vec::new());
        };
        last.into_iter().for_each(|last| *old = last);
        let reports =
            entries.iter().filter_map(|(_, (_, bytes))| postcard::from_bytes::<Report>(bytes).ok());
        Some(
            reports
                .filter(|report| report.node != self.node)
                .flat_map(|report| report.counts)
                .collect(),
        )
    }

    /// `fingerprint` is of the settings that shape keys.
    fn hot_key(&self, fingerprint: u64) -> String {
        format!("{}:hot:{fingerprint:016x}", self.link.prefix())
    }

    pub async fn offer_hot_set(&self, hot: &[Hot], fingerprint: u64) {
        let mut commands = redis::pipe();
        let value = postcard::to_stdvec(hot).unwrap_or_default();
        commands.cmd("SET").arg(self.hot_key(fingerprint)).arg(value).arg("PX").arg(HOT_SET_MILLIS);
        self.link.try_call::<()>(&mut commands).await;
    }

    pub async fn hot_set(&self, fingerprint: u64) -> Vec<Hot> {
        let value = self
            .link
            .try_call::<(Option<Vec<u8>>,)>(redis::pipe().cmd("GET").arg(self.hot_key(fingerprint)))
            .await;
        value.and_then(|(value,)| postcard::from_bytes(&value?).ok()).unwrap_or_default()
    }
}
