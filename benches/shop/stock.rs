//! The shop's documents, and the writes that change them.

use std::collections::{HashMap, VecDeque};

use clap::ValueEnum;
use fastrand::Rng;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::packages::Package;

pub const DOCUMENTS: usize = 20_000;
pub const TOP_PRICE: u32 = 500;
const TOP_RANK: u32 = 1_000_000;
/// How many places in top threes count as lately shown: those of about a hundred searches.
const LATELY: usize = 300;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Document {
    pub id: String,
    pub title: String,
    pub section: String,
    pub price: u32,
    /// The default order.
    pub rank: u32,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Mix {
    /// 50% new prices, 10% new titles, 25% additions, 15% deletions; changes are partial updates
    Standard,
    /// 30% new ranks, 30% prices, 20% titles, 10% additions, 10% deletions; as partial updates
    Ranks,
    /// As ranks, but each change and addition is an upsert of the whole document
    Upserts,
}

#[derive(Clone, Copy)]
enum Change {
    Price,
    Title,
    Rank,
    Addition,
    Deletion,
}

impl Mix {
    fn draw(self, rng: &mut Rng) -> Change {
        match (self, rng.u8(..100)) {
            (Self::Standard, 0..50) => Change::Price,
            (Self::Standard, 50..60) => Change::Title,
            (Self::Standard, 60..85) => Change::Addition,
            (Self::Standard, _) => Change::Deletion,
            (_, 0..30) => Change::Rank,
            (_, 30..60) => Change::Price,
            (_, 60..80) => Change::Title,
            (_, 80..90) => Change::Addition,
            (_, _) => Change::Deletion,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    Create,
    Upsert,
    Update,
    Delete,
}

impl Action {
    /// A batch may be sent in this order, since an id is created first and never used again once
    /// deleted, and no mix has both upserts and updates.
    pub const IN_ORDER: [Self; 4] = [Self::Create, Self::Upsert, Self::Update, Self::Delete];
}

pub struct Write {
    pub action: Action,
    /// As the write leaves it, or as it was when deleted.
    pub document: Document,
    /// The id, and the fields that are sent.
    pub fields: Value,
}

impl Write {
    pub fn whole(action: Action, document: Document) -> Self {
        Self { action, fields: json!(document), document }
    }
}

pub struct Stock {
    rng: Rng,
    packages: Vec<Package>,
    packages_used: usize,
    next_id: usize,
    documents: Vec<Document>,
    /// Where each id is in `documents`.
    places: HashMap<String, usize>,
    shown: VecDeque<String>,
}

impl Stock {
    /// `count` documents, numbered from `first_id`. There must be a package.
    pub fn new(packages: &[Package], count: usize, first_id: usize, mut rng: Rng) -> Self {
        let mut packages = packages.to_vec();
        rng.shuffle(&mut packages);
        let mut stock = Self {
            rng,
            packages,
            packages_used: 0,
            next_id: first_id,
            documents: Vec::new(),
            places: HashMap::new(),
            shown: VecDeque::new(),
        };
        for _ in 0..count {
            stock.add();
        }
        stock
    }

    pub fn documents(&self) -> &[Document] {
        &self.documents
    }

    pub fn note_shown(&mut self, page: &[Document]) {
        self.shown.extend(page.iter().take(3).map(|document| document.id.clone()));
        self.shown.drain(..self.shown.len().saturating_sub(LATELY));
    }

    pub fn write(&mut self, mix: Mix) -> Write {
        let change =
            if self.documents.is_empty() { Change::Addition } else { mix.draw(&mut self.rng) };
        let (action, field, place) = match change {
            Change::Deletion => return Write::whole(Action::Delete, self.delete()),
            Change::Addition => (Action::Create, None, self.add()),
            Change::Price => {
                let place = self.pick();
                self.documents[place].price = self.rng.u32(1..=TOP_PRICE);
                (Action::Update, Some("price"), place)
            }
            Change::Rank => {
                let place = self.pick();
                self.documents[place].rank = self.rng.u32(..TOP_RANK);
                (Action::Update, Some("rank"), place)
            }
            Change::Title => {
                let place = self.pick();
                self.documents[place].title = self.next_package().title;
                (Action::Update, Some("title"), place)
            }
        };
        let document = self.documents[place].clone();
        match field {
            _ if mix == Mix::Upserts => Write::whole(Action::Upsert, document),
            None => Write::whole(action, document),
            Some(field) => {
                let fields = json!({ "id": document.id, field: json!(document)[field] });
                Write { action, document, fields }
            }
        }
    }

    fn next_package(&mut self) -> Package {
        self.packages_used += 1;
        self.packages[self.packages_used % self.packages.len()].clone()
    }

    /// Gives the new document's place.
    fn add(&mut self) -> usize {
        let Package { title, section } = self.next_package();
        let (id, place) = (self.next_id.to_string(), self.documents.len());
        let (price, rank) = (self.rng.u32(1..=TOP_PRICE), self.rng.u32(..TOP_RANK));
        self.next_id += 1;
        self.places.insert(id.clone(), place);
        self.documents.push(Document { id, title, section, price, rank });
        place
    }

    fn delete(&mut self) -> Document {
        let place = self.pick();
        let document = self.documents.swap_remove(place);
        self.places.remove(&document.id);
        if let Some(moved) = self.documents.get(place) {
            self.places.insert(moved.id.clone(), place);
        }
        document
    }

    /// Half the time a document that was lately shown, since what sells is what gets changed.
    fn pick(&mut self) -> usize {
        if self.rng.bool() {
            let shown: Vec<_> = self.shown.iter().filter_map(|id| self.places.get(id)).collect();
            if let Some(&place) = self.rng.choice(shown) {
                return place;
            }
        }
        self.rng.usize(..self.documents.len())
    }
}
