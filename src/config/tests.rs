//! Precedence, and what a user is told about each kind of mistake.

use std::time::Duration;

use super::*;

fn load(file: &str, variables: &[(&str, &str)], sets: &[(&str, &str)]) -> Result<Loaded, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("r.toml");
    std::fs::write(&path, file).unwrap();
    let sources = Sources {
        file: Some(path),
        variables: variables.iter().map(|&(name, value)| (name.into(), value.into())).collect(),
        flags: sets
            .iter()
            .map(|&(key, value)| ("--set".into(), key.into(), value.into()))
            .collect(),
    };
    let prefix = format!("{}/", folder.path().display());
    sources.load().map_err(|error| error.to_string().replace(&prefix, ""))
}

#[test]
fn flags_beat_variables_which_beat_the_file_which_beats_the_preset() {
    let file =
        "preset = 'thesis'\nmemory = '1MiB'\n[burst]\nrefresh = '1s'\nwindow = '1s'\nearly = true";
    let variables = [
        ("RAFAGA_BURST_REFRESH", "2s"),
        ("RAFAGA_MEMORY", "2MiB"),
        ("RAFAGA_UPSTREAM", "http://a,http://b"),
    ];
    let config =
        load(file, &variables, &[("burst.refresh", "3s"), ("admin.token", "123")]).unwrap().config;
    assert_eq!([config.burst.refresh, config.burst.window], [3, 1].map(Duration::from_secs));
    assert_eq!((config.memory, config.upstream.urls.len()), (2 << 20, 2));
    assert!(config.burst.early && !config.burst.watch_static && !config.statics.learn);
    assert_eq!(config.admin.token.as_deref(), Some("123"));
}

#[test]
fn a_mistake_in_the_file_is_named_with_its_line_and_key() {
    for (file, message) in [
        (
            "\n[burst]\nrefesh = '1s'",
            r#"r.toml:3: unknown key "refesh" in [burst]; did you mean "refresh"?"#,
        ),
        ("ttl = '1s'", r#"r.toml:1: unknown key "ttl"; did you mean "dynamic.ttl"?"#),
        (
            "[dynamic]\nttl = 5",
            r#"r.toml:2: dynamic.ttl: "5" is not a duration; write one like 500ms, 10s or 5m"#,
        ),
        (
            "[dynamic]\n\npolicy = 'mru'",
            r#"r.toml:3: dynamic.policy: unknown value "mru"; it can be lru, tinylfu"#,
        ),
        ("dynamic.ttl = '0s'", "r.toml:1: dynamic.ttl: must be longer than zero"),
        (
            "upstream = 'http://a'",
            "r.toml:1: upstream is a section; set a key inside it, such as upstream.urls",
        ),
        (
            "[[routes]]\npath = '/a'\n[[routes]]\npath = '/b'\ndynamic_ttl = '0s'",
            "r.toml:5: routes.dynamic_ttl: must be longer than zero",
        ),
        ("version = 2", "r.toml:1: version: this rafaga reads format 1"),
        (
            "[admin]\nlisten = '0.0.0.0:9'",
            "r.toml:2: admin.listen: is not loopback, so admin.token must be set",
        ),
    ] {
        assert_eq!(load(file, &[], &[]).err().unwrap(), message);
    }
    assert!(load("\nmemory = 5MiB", &[], &[]).err().unwrap().starts_with("r.toml:2: memory: "));
}

#[test]
fn a_mistake_elsewhere_is_named_with_its_flag_or_variable() {
    let error = |variables, sets| load("", variables, sets).err().unwrap();
    assert_eq!(
        error(&[], &[("burst.refesh", "1s")]),
        r#"--set: unknown key "burst.refesh"; did you mean "burst.refresh"?"#
    );
    assert!(
        error(&[("RAFAGA_MEMORY", "lots")], &[])
            .starts_with("RAFAGA_MEMORY: memory: \"lots\" is not a size")
    );
    assert_eq!(load("", &[("RAFAGA_PORT", "tcp://x")], &[]).unwrap().warnings.len(), 1);
}

#[test]
fn no_message_and_no_listing_shows_a_secret() {
    for file in [
        "admin.token = 4711",
        "credentials.shared = ['4711']",
        "upstream.urls = ['http://a:4711@b']",
        "admin.token = '4711",
    ] {
        assert!(!load(file, &[], &[]).err().unwrap().contains("4711"), "{file}");
    }
    let config = load("admin.token = '4711'\ncredentials.shared = [['4711', 'b']]", &[], &[])
        .unwrap()
        .config;
    assert!(!config.in_force().contains("4711"));
}

#[test]
fn the_settings_in_force_are_a_valid_file() {
    let file = "engine = 'solr'\n[[routes]]\npath = '/a'\ndynamic_ttl = '90s'";
    let listing = load(file, &[], &[]).unwrap().config.in_force();
    assert_eq!(load(&listing, &[], &[]).unwrap().config.in_force(), listing);
}

#[test]
fn the_manual_lists_every_key_with_its_default_and_whether_it_needs_a_restart() {
    let rows = include_str!("../../docs/settings.md").lines().filter_map(|line| {
        let [_, name, default, _, _] = line.split('|').map(str::trim).collect::<Vec<_>>()[..]
        else {
            return None;
        };
        Some((name.strip_prefix('`')?.split_once('`')?, default))
    });
    let defaults = Config::default().flattened();
    let mut listed = Vec::new();
    for ((key, mark), default) in rows {
        let own =
            &defaults.iter().find(|(known, _)| known == key).unwrap_or_else(|| panic!("{key}")).1;
        if default == "none" {
            assert!(own.is_null() || *own == serde_json::json!([]), "{key} is {own}");
        } else {
            assert!(
                load("", &[], &[(key, default)]).unwrap().config == Config::default(),
                "{key} is {own}"
            );
        }
        let others = [
            "127.0.0.1:1",
            "7",
            "7s",
            "7MiB",
            "true",
            "false",
            "tinylfu",
            "second-sight",
            "json",
            "off",
            "0.7",
            "solr",
            "thesis",
            "exact",
            "ignore",
            "index",
            "http://a",
            "[['a']]",
            "[{path='/'}]",
        ];
        let changed = others
            .iter()
            .filter_map(|other| overrides::layer("", key, other).ok())
            .map(|layer| parse(layer.table).unwrap());
        let mut changed = { changed }
            .find(|config| *config != Config::default())
            .unwrap_or_else(|| panic!("{key}"));
        assert_eq!(changed.keep_fixed(&Config::default()) == [key], mark == " †", "{key}");
        listed.push(key);
    }
    listed.sort_unstable();
    let mut keys = schema::keys();
    keys.sort_unstable();
    assert_eq!(listed, keys);
}
