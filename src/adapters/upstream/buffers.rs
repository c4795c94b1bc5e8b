//! A bound on the memory of large bodies that are outside the cache's budget.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Bodies up to this size are counted with their connection, under `limits.buffers`.
pub const LARGE: usize = 32 * 1024;

/// Does work on a large body off the threads that serve. `None` if the runtime is shutting down.
pub async fn offload<T: Send + 'static>(
    size: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    if size <= LARGE { Some(work()) } else { tokio::task::spawn_blocking(work).await.ok() }
}

#[derive(Clone)]
pub struct Buffers {
    free: Arc<Semaphore>,
    /// In permits, whether free or not.
    size: Arc<AtomicUsize>,
}

/// Bytes taken from [`Buffers`] until it is dropped.
#[derive(Default)]
pub struct Reservation(Option<OwnedSemaphorePermit>);

impl Buffers {
    pub fn new(bytes: usize) -> Self {
        let size = bytes.div_ceil(LARGE);
        Self { free: Arc::new(Semaphore::new(size)), size: Arc::new(size.into()) }
    }

    /// It never shrinks, since what is reserved can't be taken back.
    pub fn raise_to(&self, bytes: usize) {
        let size = bytes.div_ceil(LARGE);
        self.free.add_permits(size.saturating_sub(self.size.fetch_max(size, Relaxed)));
    }

    pub fn reserve(&self, bytes: usize) -> Option<Reservation> {
        let mut reservation = Reservation::default();
        self.grow(&mut reservation, bytes).then_some(reservation)
    }

    /// Makes the reservation cover `bytes`, if that much is free. It never waits.
    pub fn grow(&self, reservation: &mut Reservation, bytes: usize) -> bool {
        let held = reservation.0.as_ref().map_or(0, OwnedSemaphorePermit::num_permits);
        let missing = bytes.div_ceil(LARGE).saturating_sub(held);
        if bytes <= LARGE || missing == 0 {
            return true;
        }
        let missing = u32::try_from(missing).unwrap_or(u32::MAX);
        let Ok(more) = self.free.clone().try_acquire_many_owned(missing) else { return false };
        match &mut reservation.0 {
            Some(permit) => permit.merge(more),
            none => *none = Some(more),
        }
        true
    }
}

impl Reservation {
    /// The same bytes, which keep the reservation until the last copy of them is dropped.
    pub fn attach(self, bytes: Bytes) -> Bytes {
        struct Reserved {
            bytes: Bytes,
            _permit: OwnedSemaphorePermit,
        }

        impl AsRef<[u8]> for Reserved {
            fn as_ref(&self) -> &[u8] {
                &self.bytes
            }
        }

        match self.0 {
            Some(_permit) => Bytes::from_owner(Reserved { bytes, _permit }),
            None => bytes,
        }
    }
}
