//! Judging the names of columns and JSON fields by the values that they have in the first lines.

use crate::offline::logs::record::Role;
use crate::offline::logs::values::{date, time_unit};

pub struct Field {
    /// With its rank among rivals, which is 0 if a flag chose it.
    pub role: Option<(Role, usize)>,
    /// Without the empty ones.
    pub values: Vec<String>,
}

impl Field {
    pub fn is(&self, role: Role) -> bool {
        self.role.is_some_and(|(assigned, _)| assigned == role)
    }

    pub fn mostly(&self, test: impl Fn(&str) -> bool) -> bool {
        self.values.iter().filter(|value| test(value)).count() * 2 > self.values.len()
    }

    fn has_dates(&self) -> bool {
        let is_date = |text: &str| {
            date::is_date(text) || time_unit::is_large(text) || time_unit::has_long_year(text)
        };
        match self.role {
            None => self.mostly(date::is_date),
            Some((Role::Time, _)) => self.mostly(is_date),
            Some((Role::Date, _)) => self.mostly(|text| is_date(text) || date::may_be_serial(text)),
            Some(_) => false,
        }
    }
}

/// A name such as `time` or `query_time` is a duration's if another field has the dates.
pub fn drop_durations(fields: &mut [Field]) {
    let has_chosen_date = fields.iter().any(|field| field.role == Some((Role::Date, 0)));
    if !has_chosen_date && !fields.iter().any(Field::has_dates) {
        return;
    }
    for field in fields.iter_mut().filter(|field| matches!(field.role, Some((Role::Time, 1..)))) {
        if !field.mostly(|text| date::time_of_day(text).is_some())
            && (has_chosen_date || !field.has_dates())
        {
            field.role = None;
        }
    }
}

/// A log has its queries in one field. Lines with a lesser name, such as `text`, are other events.
pub fn drop_lesser_queries(fields: &mut [Field]) {
    let queries = fields.iter().filter(|field| field.is(Role::Query));
    let best = queries.filter_map(|field| Some(field.role?.1)).min();
    for field in fields.iter_mut().filter(|field| field.is(Role::Query)) {
        field.role = field.role.filter(|(_, rank)| Some(*rank) == best);
    }
}

/// Of the fields with no known name, the fullest that has dates with a time of day is the time.
pub fn find_time(fields: &mut [Field]) {
    let least = fields.iter().map(|field| field.values.len() / 2).max().unwrap_or(0);
    let dated =
        fields.iter_mut().filter(|field| field.has_dates() && field.mostly(date::has_clock));
    let fullest = dated.max_by_key(|field| field.values.len());
    if let Some(field) = fullest.filter(|field| field.values.len() >= least) {
        field.role = Some((Role::Time, 1));
    }
}
