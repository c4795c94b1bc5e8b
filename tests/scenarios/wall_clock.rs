//! A wall clock that is wrong at the start, and is then corrected.

use std::time::{Duration, UNIX_EPOCH};

use crate::support::Site;

const CORRECTIONS: [i64; 2] = [-120, 120];

fn date(site: &Site, ahead: u64) -> String {
    httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(site.clock.wall().0 / 1000 + ahead))
}

#[tokio::test]
async fn the_backend_s_dates_are_compared_with_the_corrected_clock() {
    for (correction, is_dated) in [(-120, true), (-120, false), (120, true), (120, false)] {
        let site = Site::start().await;
        site.clock.step_wall(correction);
        let (now, expires) = (date(&site, 0), date(&site, 60));
        site.backend.answer(move |seen| {
            let reply = seen.echo().header("expires", &expires);
            if is_dated { reply.header("date", &now) } else { reply }
        });
        assert_eq!(site.get("/page").await.assert_miss().header("date"), date(&site, 0));
        site.leap(58).await;
        assert_eq!(site.get("/page").await.assert_hit().header("age"), "58");
        site.leap(3).await;
        site.get("/page").await.assert_miss();
    }
}

#[tokio::test]
async fn a_correction_changes_no_age_not_even_across_a_restart() {
    for correction in CORRECTIONS {
        let site = Site::with("state.dir = 'state'").await;
        site.get("/s?q=a").await;
        site.leap(10).await;
        site.clock.step_wall(correction);
        assert_eq!(site.get("/s?q=a").await.assert_hit().header("age"), "10");

        let Site { backend, server, clock, folder } = site;
        let gone = std::sync::Arc::downgrade(&server.services.invalidator);
        server.shut_down().await;
        crate::support::until(|| gone.strong_count() == 0).await;
        let clock = rafaga::unstable::Clock::manual(clock.wall() + Duration::from_secs(3));
        let site = Site::assemble("state.dir = 'state'", backend, clock, folder).await;
        assert_eq!(site.get("/s?q=a").await.assert_hit().header("age"), "13");
    }
}

#[tokio::test]
async fn a_token_ends_by_the_corrected_clock() {
    use base64::Engine;
    for (correction, word) in CORRECTIONS.into_iter().zip(["HIT", "MISS"]) {
        let site = Site::with("engine = 'meilisearch'").await;
        let claims = format!(r#"{{"exp":{}}}"#, site.clock.wall().0 / 1000 + 5);
        let claims = base64::engine::general_purpose::URL_SAFE_NO_PAD.encode(claims);
        let token = format!("Bearer e30.{claims}.c2ln");
        let search = || site.get("/indexes/i/search?q=a").header("authorization", &token);
        search().await.assert_miss();
        site.clock.step_wall(correction);
        site.leap(if correction < 0 { 9 } else { 1 }).await;
        assert_eq!(search().await.header("x-cache"), word);
    }
}
