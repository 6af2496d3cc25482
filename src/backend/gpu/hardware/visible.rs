//! Which cards a batch system has given this process. Vulkan ignores the variables that say so.

/// PCI vendors, and the variables that choose among their cards. Each counts among what the one before left.
const VARIABLES: [(u32, &[&str]); 2] =
    [(NVIDIA, &["CUDA_VISIBLE_DEVICES"]), (0x1002, &["ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"])];
pub const NVIDIA: u32 = 0x10de;

#[derive(Debug, Clone)]
pub struct Card {
    pub vendor: u32,
    /// Its place on the PCI bus, by which cards are numbered. Empty if the driver does not say.
    pub bus: String,
    pub uuid: String,
    /// OpenGL opens whichever card it likes.
    pub is_anonymous: bool,
}

/// Whether each card may be used.
pub fn visible(cards: &[Card], variable: impl Fn(&str) -> Option<String>) -> Vec<bool> {
    let mut is_visible = vec![true; cards.len()];
    for (vendor, names) in VARIABLES {
        let lists: Vec<String> = names.iter().filter_map(|name| variable(name)).collect();
        let of_vendor = || (0..cards.len()).filter(|&card| cards[card].vendor == vendor && !lists.is_empty());
        // Two drivers may list one card.
        let place =
            |card: usize| if cards[card].bus.is_empty() { format!("~{card:04}") } else { cards[card].bus.clone() };
        let has_buses = of_vendor().any(|card| !cards[card].bus.is_empty());
        let is_known = |&card: &usize| !cards[card].is_anonymous && cards[card].bus.is_empty() != has_buses;
        let mut chosen: Vec<usize> = of_vendor().filter(is_known).collect();
        chosen.sort_by_key(|&card| place(card));
        chosen.dedup_by_key(|card| place(*card));
        for list in &lists {
            let find =
                |name: &str| match name.trim().strip_prefix("GPU-").map(|uuid| uuid.replace('-', "").to_lowercase()) {
                    Some(uuid) => {
                        chosen.iter().copied().find(|&card| !uuid.is_empty() && cards[card].uuid.starts_with(&uuid))
                    }
                    None => chosen.get(name.trim().parse::<usize>().ok()?).copied(),
                };
            // As in CUDA, an entry that names no card ends the list.
            chosen = list.split(',').map_while(find).collect();
        }
        of_vendor().for_each(|card| {
            is_visible[card] = is_known(&card) && chosen.iter().any(|&other| place(other) == place(card))
        });
    }
    is_visible
}

/// Those that are set, as they would be typed.
pub fn settings() -> Vec<String> {
    let names = VARIABLES.iter().flat_map(|(_, names)| names.iter());
    names.filter_map(|name| Some(format!("{name}={}", std::env::var(name).ok()?))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cards_count_along_the_bus() {
        let card = |vendor, bus: &str, uuid: &str| Card {
            vendor,
            bus: bus.into(),
            uuid: uuid.into(),
            is_anonymous: bus.is_empty(),
        };
        let cards = [
            card(NVIDIA, "0000:81:00.0", "ab12"),
            card(NVIDIA, "0000:03:00.0", "cd34"),
            card(NVIDIA, "", ""),
            card(0x1002, "0000:05:00.0", "01"),
            card(0x1002, "0000:06:00.0", "02"),
            card(0x1002, "0000:06:00.0", "02"),
        ];
        for (settings, expected) in [
            ("", "111111"),
            ("CUDA_VISIBLE_DEVICES=1", "100111"),
            ("CUDA_VISIBLE_DEVICES=1,0", "110111"),
            ("CUDA_VISIBLE_DEVICES=", "000111"),
            ("CUDA_VISIBLE_DEVICES=0,-1,1", "010111"),
            ("CUDA_VISIBLE_DEVICES=GPU-AB-1", "100111"),
            ("ROCR_VISIBLE_DEVICES=1", "111011"),
            ("ROCR_VISIBLE_DEVICES=1,0 HIP_VISIBLE_DEVICES=1", "111100"),
        ] {
            let variable =
                |name: &str| settings.split(' ').find_map(|setting| Some(setting.strip_prefix(name)?[1..].to_owned()));
            let found: String = visible(&cards, variable).iter().map(|&is| if is { '1' } else { '0' }).collect();
            assert_eq!(found, expected, "{settings}");
        }
    }
}
