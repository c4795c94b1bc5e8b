//! Generates a product catalogue from a seed.

use fastrand::Rng;

/// One thing that a search can find.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Document {
    pub title: String,
    pub description: String,
    pub category: Option<String>,
    pub price: Option<f64>,
}

/// The lists are words separated by spaces.
struct Department {
    name: &'static str,
    products: &'static str,
    materials: &'static str,
    occasions: &'static str,
    top_price: u32,
}

const DEPARTMENTS: [Department; 6] = [
    Department {
        name: "clothing",
        products: "jacket shirt sweater trousers scarf gloves hat socks coat dress vest hoodie",
        materials: "wool cotton linen denim fleece silk",
        occasions: "work winter summer weekends evenings travel",
        top_price: 180,
    },
    Department {
        name: "footwear",
        products: "shoes boots sandals sneakers slippers loafers clogs trainers moccasins",
        materials: "leather suede canvas rubber mesh",
        occasions: "running walking work rain holidays dancing",
        top_price: 220,
    },
    Department {
        name: "kitchen",
        products: "kettle teapot skillet saucepan mug bowl grater ladle colander jug tray whisk",
        materials: "steel copper ceramic enamel glass",
        occasions: "breakfast baking dinners parties beginners professionals",
        top_price: 120,
    },
    Department {
        name: "furniture",
        products: "desk chair table bookcase stool bench wardrobe lamp mirror cabinet bed shelf",
        materials: "oak walnut pine bamboo rattan steel",
        occasions: "studios offices bedrooms hallways students families",
        top_price: 900,
    },
    Department {
        name: "outdoors",
        products: "tent backpack hammock tarp poncho gaiters duffel kite umbrella pannier",
        materials: "nylon canvas polyester ripstop",
        occasions: "camping hiking cycling festivals fishing expeditions",
        top_price: 400,
    },
    Department {
        name: "electronics",
        products: "headphones speaker keyboard mouse monitor camera charger radio tablet router",
        materials: "aluminium carbon titanium plastic",
        occasions: "gaming commuting work streaming travel school",
        top_price: 700,
    },
];

const BRANDS: &str = "Alerce Boldo Canelo Coihue Espino Lenga Lingue Litre Luma Maiten Molle \
    Notro Olivillo Patagua Peumo Quillay Rauli Tepa Tineo Ulmo";
const STYLES: &str = "classic compact lightweight rugged modern vintage slim premium everyday \
    rustic minimalist sturdy elegant recycled deluxe essential";
const COLOURS: &str = "red blue green black white grey navy olive yellow orange purple brown";
const REMARKS: [&str; 8] = [
    "Easy to clean, and built to last through years of daily use.",
    "Every piece is checked before it leaves the workshop.",
    "A customer favourite, now with a better finish.",
    "Designed with few parts, so that repairs are simple.",
    "Arrives in a gift box with a guide to its care.",
    "Made in small batches, so the shade may vary a little.",
    "Tested for a full season before it joined the range.",
    "Pairs well with the rest of this year's collection.",
];

pub fn generate(seed: u64, count: usize) -> Vec<Document> {
    let mut rng = Rng::with_seed(seed);
    (0..count).map(|_| product(&mut rng)).collect()
}

fn product(rng: &mut Rng) -> Document {
    let department = &DEPARTMENTS[rng.usize(..DEPARTMENTS.len())];
    let [brand, style, colour, material, product, occasion] =
        [BRANDS, STYLES, COLOURS, department.materials, department.products, department.occasions]
            .map(|list| one_of(list, rng));
    let remark = REMARKS[rng.usize(..REMARKS.len())];
    let (days, years) = (rng.u8(2..8), rng.u8(2..6));
    let cents = rng.u32(department.top_price / 12..department.top_price) * 100 + 99;
    Document {
        title: format!("{brand} {style} {colour} {material} {product}"),
        description: format!(
            "The {style} {product} from {brand}, in {colour} {material}, made for {occasion}. \
             {remark} Ships in {days} days, with a warranty of {years} years."
        ),
        category: Some(department.name.to_owned()),
        price: Some(f64::from(cents) / 100.0),
    }
}

fn one_of(list: &'static str, rng: &mut Rng) -> &'static str {
    let words: Vec<_> = list.split(' ').collect();
    rng.choice(words).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_seed_decides_the_catalogue() {
        assert_eq!(generate(1, 50), generate(1, 50));
        assert_ne!(generate(1, 50), generate(2, 50));
    }
}
