//! The normalized form of a request, from which come both its key and its description.

use std::cell::Cell;
use std::collections::BTreeSet;

use http::{Method, Uri};
use smallvec::SmallVec;

use super::basis::Basis;
use super::expiry;
use super::identity::{Identity, Role, forwarded_shape};
use super::path::{self, HIDDEN};
use super::rules::Rules;
use super::spelling::{Foldable, Spelled};
use super::wording::Wording;
use crate::domain::engine::call::{Body, Call};
use crate::domain::engine::documents::Asked;
use crate::domain::engine::plan::Lookup;
use crate::domain::engine::{Echo, Facts, are_literal};
use crate::domain::query::json::Json;
use crate::domain::query::{Key, KeyBuilder, Params, Scope, Subject, TextMode};
use crate::support::reason::Reason;
use crate::support::time::{Time, millis};

/// Echoes, indexes or credentials in one request. A fetch keeps each for as long as it lasts.
const MOST_PARTS: usize = 1024;

/// Holds no credentials, apart from what `echoes` repeats of the request.
#[derive(Clone, Debug, Default)]
pub struct Description {
    pub subject: Subject,
    pub echoes: Vec<Echo>,
    /// Sorted, and each once.
    pub indexes: Vec<String>,
    /// The canonical body, if it has one.
    pub body: Option<String>,
    pub key_headers: Vec<(String, String)>,
    /// Where the request has credentials.
    pub credentials: Vec<String>,
    /// When the first of them ends, if any says.
    pub expires: Option<Time>,
}

pub struct Normal<'a> {
    basis: &'a Basis,
    rules: &'a Rules,
    search: bool,
    call: Call<'a>,
    body: Body<'a>,
    headers: SmallVec<[(&'a str, &'a [u8]); 4]>,
    identity: Identity,
    facts: Facts,
    /// The text of the JSON fields.
    texts: Vec<String>,
    /// Noted wherever a reload to `auto` could keep the entry.
    spelled: Option<Spelled>,
}

impl<'a> Normal<'a> {
    /// `body` is the decoded body, or the raw one that could not be decoded. It is screened
    /// only until the request `is_planned`, since a persisted query may be forgotten after that.
    pub fn new(
        basis: &'a Basis,
        rules: &'a Rules,
        call: Call<'a>,
        search: bool,
        is_planned: bool,
        body: Result<&'a [u8], &'a [u8]>,
    ) -> Result<Self, Reason> {
        let (engine, profile) = (basis.engine, basis.engine.profile());
        let keeps_encoding = body.is_err() || !profile.reads_gzip;
        let call = Call { bytes: body.unwrap_or_default(), ..call };
        let body = match body {
            Ok(bytes @ [_, ..]) => {
                Body::parse(bytes, engine.format(&call, bytes), basis.settings.json_depth)
            }
            // Whatever is in there, we can't see a clock or a cursor in it.
            Err(_) if basis.may_hide_write(&call) => return Err(Reason::Write),
            Err(_) if !profile.suspects.is_empty() => return Err(Reason::RequestBody),
            Ok(bytes) | Err(bytes) => Body::Raw(bytes),
        };
        let is_unread = matches!(body, Body::Raw([_, ..]));
        let suspects_clock = match body {
            Body::Raw(bytes @ [_, ..]) => {
                let text = String::from_utf8_lossy(bytes);
                profile.suspect(|word| text.contains(word))?
            }
            _ => false,
        };
        if !is_planned {
            basis.screen(&call, &body)?;
        }
        let mut facts = engine.inspect(&call, &body)?;
        facts.reads_clock |= suspects_clock;
        if facts.reads_clock && rules.clock_lifetime.is_zero() {
            return Err(Reason::Clock);
        }
        if is_unread {
            // It may name any index.
            facts.indexes.clear();
        }
        let (headers, identity, texts) = Default::default();
        let notes_spelling = basis.settings.is_site()
            || matches!(rules.folding.mode, TextMode::Auto | TextMode::Plain);
        let spelled = (search && notes_spelling).then(Spelled::default);
        let mut normal =
            Self { basis, rules, search, call, body, headers, identity, facts, texts, spelled };
        normal.read_headers(keeps_encoding);
        normal.read_params();
        normal.read_json();
        if !search {
            normal.identity.leave_groups();
        }
        let Facts { echoes, indexes, .. } = &normal.facts;
        let parts = echoes.len().max(indexes.len()).max(normal.identity.places().count());
        if parts > MOST_PARTS { Err(Reason::Complex) } else { Ok(normal) }
    }

    fn read_headers(&mut self, keeps_encoding: bool) {
        let roles = &self.basis.roles;
        let has_body = !matches!(self.body, Body::Raw([]));
        let mut secrets = SmallVec::<[(&str, &[u8]); 4]>::new();
        self.call.headers.each(roles, &self.rules.ignore_cookies, |role, name, value| {
            let name = name.as_str();
            match (role, name) {
                (Role::Keyed, "accept") if !self.search || value == b"*/*" => {}
                (Role::Keyed, "content-type") if !has_body => {}
                (Role::Keyed, _) => self.headers.push((name, value)),
                (Role::Forwarded, _) => {
                    self.headers.extend(forwarded_shape(value).map(|pair| (name, pair)))
                }
                (Role::Credential | Role::Cookie, _) => secrets.push((name, value)),
                (Role::Ignored, "content-encoding") if has_body && keeps_encoding => {
                    self.headers.push((name, value))
                }
                (Role::Ignored, _) => {}
            }
        });
        self.headers.sort_by_key(|(name, _)| *name);
        secrets.sort_by_key(|(name, _)| *name);
        for (name, value) in secrets {
            self.identity.add(roles, name.to_owned(), value);
        }
    }

    fn read_params(&mut self) {
        let form = if let Body::Form(form) = &mut self.body { Some(("form", form)) } else { None };
        for (place, params) in [("parameter", &mut self.call.params)].into_iter().chain(form) {
            if let Some(spelled) = &mut self.spelled {
                let names = self.rules.text_names(params).iter();
                names
                    .flat_map(|name| params.values(name))
                    .for_each(|text| spelled.note(&text, self.rules));
            }
            self.rules.normalize(params, |param, kept| {
                let bare = if param.value.is_some() { "" } else { " (bare)" };
                let mut place = format!("{place} {}{bare}", param.name);
                // Where `f[][key]` stands among the other `f[]` decides what it belongs to.
                if param.name.contains(['[', '%']) {
                    place += &format!(" (after {kept})");
                }
                self.identity.add(&self.basis.roles, place, &param.bytes());
            });
        }
        for (name, value) in path::secrets(self.call.path) {
            self.identity.add(&self.basis.roles, format!("path {name}"), value.as_bytes());
        }
    }

    fn read_json(&mut self) {
        let Body::Json(values) = &mut self.body else { return };
        let profile = self.basis.engine.profile();
        let has_skipped = Cell::new(false);
        let is_hidden = |name: &str| {
            let is_hidden = (profile.is_credential_field)(name);
            has_skipped.set(has_skipped.get() || is_hidden);
            is_hidden
        };
        for value in values {
            value.sort(profile.ordered);
            profile.unordered.iter().for_each(|name| value.sort_member(name));
            for field in &self.rules.text_fields {
                field.each_text(value, &is_hidden, &mut |text| {
                    self.spelled.iter_mut().for_each(|spelled| spelled.note(text, self.rules));
                    if let Some(folded) = self.rules.folded(text) {
                        *text = folded.into();
                    }
                    self.texts.push(text.to_string());
                });
            }
            value.each_leaf_under(profile.is_credential_field, &mut |name, leaf| {
                let (secret, blank) = match &*leaf {
                    Json::Text(text) => (&**text, Json::Text(HIDDEN.into())),
                    Json::Atom(number) if !matches!(*number, "true" | "false" | "null") => {
                        (*number, Json::Atom("0"))
                    }
                    _ => return,
                };
                self.identity.add(&self.basis.roles, format!("field {name}"), secret.as_bytes());
                *leaf = blank;
            });
        }
        self.facts.hides_text |= has_skipped.get();
    }

    pub fn lookup(&self, uri: &Uri, route: Option<usize>) -> Lookup {
        let method = if self.call.is_get() { &Method::GET } else { self.call.method };
        let mut key = KeyBuilder::default();
        key.part(if self.search { b'S' } else { b'H' }, &self.basis.salt);
        key.part(b'm', method.as_str().as_bytes()).part(b'/', self.call.path.as_bytes());
        if self.search {
            add_params(&mut key, &self.call.params);
        } else if let Some(query) = uri.query() {
            key.part(b'?', query.as_bytes());
        }
        for (name, value) in &self.headers {
            key.part(b'h', name.as_bytes()).part(b':', value);
        }
        match &self.body {
            Body::Raw([]) => {}
            Body::Raw(bytes) => _ = key.part(b'r', bytes),
            Body::Form(form) => add_params(key.part(b'f', b""), form),
            Body::Json(_) => _ = key.part(b'j', &self.canonical_json()),
        }
        if !self.facts.dialect.is_empty() {
            key.part(b'd', self.facts.dialect.as_bytes());
        }
        if self.facts.reads_clock {
            // So that neither a reload nor another node serves it for longer than this allows.
            key.part(b't', &millis(self.rules.clock_lifetime).to_le_bytes());
        }
        if self.facts.spelling_counts {
            self.facts.echoes.iter().for_each(|echo| _ = key.part(b'e', echo.text().as_bytes()));
        }
        self.identity.partition(&mut key);
        let key = key.finish();
        let spelled = self.spelled.as_ref().filter(|_| self.rules.folding.mode == TextMode::Auto);
        let foldable = |spelled: &Spelled| Foldable {
            path: self.path_id(),
            key,
            difference: spelled.difference,
        };
        Lookup {
            key: spelled.map_or(key, |spelled| spelled.key(key)),
            foldable: spelled.filter(|spelled| !spelled.has_rare_operator).map(foldable),
            search: self.search,
            credential: self.identity.credential(self.call.path, &self.facts.indexes),
            spelling: self.spelling(),
            reads_clock: self.facts.reads_clock,
            route,
        }
    }

    fn path_id(&self) -> u64 {
        let mut id = KeyBuilder::default();
        id.part(b'm', &[self.call.is_get().into()]).part(b'/', self.call.path.as_bytes());
        let names = self.rules.text_names(&self.call.params).iter();
        names.for_each(|name| _ = id.part(b'&', name.as_bytes()));
        id.finish().short()
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    /// The search as an engine's reader of documents takes it. `None` if we may misread it.
    pub fn with_asked<T>(&self, read: impl FnOnce(&Asked) -> Option<T>) -> Option<T> {
        let params = &self.call.params;
        let is_legible =
            params.verbatim().is_none() && params.iter().all(|param| param.text().is_some());
        if matches!(self.body, Body::Raw([_, ..])) || !is_legible || self.key_may_join() {
            return None;
        }
        let json = self.canonical_json();
        let bodies =
            serde_json::Deserializer::from_slice(&json).into_iter().collect::<Result<_, _>>();
        let params =
            self.body.with_params(&self.call).map(|(name, value)| (name.into(), value.into()));
        let asked = Asked {
            segments: &self.call.segments(),
            params: params.collect(),
            bodies: bodies.ok()?,
            has_scoped_key: self
                .identity
                .values()
                .any(|credential| expiry::claims(credential).is_some()),
        };
        read(&asked)
    }

    /// A scoped key's own parameters may hold a join.
    fn key_may_join(&self) -> bool {
        self.identity
            .values()
            .filter_map(expiry::claims)
            .any(|claims| claims.to_string().contains('$'))
    }

    fn spelling(&self) -> u64 {
        let texts: Vec<_> = self.facts.echoes.iter().map(|echo| echo.text().as_bytes()).collect();
        if texts.is_empty() { 0 } else { Key::of(&texts).short() }
    }

    fn canonical_json(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(1024);
        for (line, value) in self.body.values().iter().enumerate() {
            bytes.extend((line > 0).then_some(b'\n'));
            value.write(&mut bytes);
        }
        bytes
    }

    pub fn describe(&self, lookup: &Lookup) -> Description {
        let lossy = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Description {
            subject: self.subject(lookup),
            echoes: self.facts.echoes.iter().map(|echo| echo.under(self.rules.folding)).collect(),
            indexes: Vec::from_iter(BTreeSet::from_iter(self.facts.indexes.iter().cloned())),
            body: match &self.body {
                Body::Raw(_) => None,
                Body::Form(form) => Some(form.to_string()),
                Body::Json(_) => Some(lossy(&self.canonical_json())),
            },
            key_headers: self
                .headers
                .iter()
                .map(|&(name, v)| (name.to_owned(), self.rules.public_value(v)))
                .collect(),
            credentials: self.identity.places().map(str::to_owned).collect(),
            expires: self.identity.values().filter_map(expiry::of).min(),
        }
    }

    fn subject(&self, lookup: &Lookup) -> Subject {
        let Wording { texts, is_complete } =
            Wording::of(self.rules, &self.call.params, &self.body, &self.texts);
        let target = self.rules.target(self.call.path, &self.call.params);
        let mut scopes = vec![Scope::target(&target)];
        if are_literal(&self.facts.indexes) && !self.key_may_join() {
            scopes.extend(self.facts.indexes.iter().map(|name| Scope::index(name)));
        } else if !self.basis.settings.is_site() {
            scopes.push(Scope::ANY_INDEX);
        }
        if self.search && (self.facts.hides_text || !is_complete) {
            scopes.push(Scope::ANY_TERM);
        }
        let difference =
            self.spelled.as_ref().map(|spelled| spelled.difference).unwrap_or_default();
        match self.rules.folding.mode {
            TextMode::Auto if !lookup.is_folded() => {
                scopes.extend(difference.is_any().then_some(Scope::OWN_SPELLING))
            }
            _ => scopes.extend(difference.scopes()),
        }
        let own = self.identity.credential("", &[]).filter(|credential| !credential.shared);
        scopes.extend(own.map(|credential| credential.scope));
        if self.basis.engine.profile().renders_pages {
            scopes.extend(self.identity.cookie_scope());
        }
        scopes.sort_unstable();
        scopes.dedup();
        Subject { target: target.into(), text: texts.join(" | ").into(), scopes: scopes.into() }
    }
}

fn add_params(key: &mut KeyBuilder, params: &Params) {
    if let Some(query) = params.verbatim() {
        key.part(b'?', query.as_bytes());
        return;
    }
    for param in params.iter() {
        key.part(b'&', param.name.as_bytes());
        if let Some(value) = &param.value {
            key.part(b'=', value.as_bytes());
        }
    }
}
