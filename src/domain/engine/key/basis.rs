//! What every request is read against under one version of the settings.

use super::identity::Roles;
use crate::domain::engine::Engine;
use crate::domain::engine::call::{Body, Call};
use crate::domain::engine::engines::{Inspector, Likelihood};
use crate::domain::engine::settings::Settings;
use crate::domain::query::{Key, TextMode};
use crate::support::reason::Reason;

pub struct Basis {
    pub(in crate::domain::engine) engine: &'static dyn Engine,
    pub settings: Settings,
    pub roles: Roles,
    inspector: Inspector,
    /// A hash of every setting that shapes keys. It is part of each key, so entries made under
    /// other settings are never found.
    pub salt: [u8; 8],
}

impl Basis {
    pub fn new(settings: Settings) -> Self {
        let engine = settings.engine.engine();
        let (roles, inspector) = (Roles::new(&settings, engine.profile()), Inspector::default());
        Self { engine, roles, inspector, salt: salt(&settings), settings }
    }

    /// Whether only its body can show that it is no write.
    pub fn may_hide_write(&self, call: &Call) -> bool {
        self.engine.operations(call) == Likelihood::Expected
    }

    /// [`Reason::Write`] if it holds a write, and another error if it is no plain read either.
    pub fn screen(&self, call: &Call, body: &Body) -> Result<(), Reason> {
        self.inspector.inspect(call, body, self.engine.operations(call))
    }
}

/// Named one by one, so that a setting added later leaves saved keys valid until it is used.
fn salt(settings: &Settings) -> [u8; 8] {
    let Settings { normalize, credentials, .. } = settings;
    let routes = settings.routes.iter().map(|route| {
        let names = [&route.methods, &route.text_params, &route.text_fields];
        let ignored = [&route.ignore_params, &route.ignore_cookies];
        (&route.path, [route.bypass, route.search, route.write], names, ignored)
    });
    // A folded key is the same whether or not folding had to be earned.
    let mode = Some(settings.text_mode())
        .filter(|mode| *mode != TextMode::Auto)
        .unwrap_or(TextMode::Plain);
    let shaping = (
        (settings.engine, mode, settings.keeps_spacing(), settings.preserve_host),
        [normalize.strip_accents, normalize.sort_terms, normalize.ignore_tracking],
        [&normalize.text_params, &normalize.ignore_params, &normalize.ignore_cookies],
        [&normalize.key_headers, &normalize.ignore_headers],
        (&credentials.headers, &credentials.params, &credentials.shared),
        routes.collect::<Vec<_>>(),
    );
    let mut bytes = serde_json::to_vec(&shaping).unwrap_or_default();
    bytes.extend(settings.own_credential.into_iter().flat_map(Key::to_bytes));
    // Turning this off must take the private pages out of service.
    let anonymous = settings.routes.iter().enumerate().filter(|(_, route)| route.cache_anonymous);
    bytes.extend(anonymous.flat_map(|(place, _)| place.to_le_bytes()));
    Key::of(&[&bytes]).short().to_le_bytes()
}
