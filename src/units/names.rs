//! Units as files spell them. Names are in lower case.

/// In metres.
pub fn length(name: &str) -> Option<f64> {
    let stem =
        name.strip_suffix('s').filter(|stem| stem.len() > 2 || *stem == "km").unwrap_or(name).replace("meter", "metre");
    Some(match stem.as_str() {
        "m" | "metre" | "mètre" | "metro" => 1.0,
        "km" | "kilometre" => 1000.0,
        "cm" | "centimetre" => 0.01,
        "mm" | "millimetre" => 0.001,
        "ft" | "feet" | "foot" => 0.3048,
        "ftu" | "usft" => 1200.0 / 3937.0,
        "kft" | "kilofeet" => 304.8,
        "inch" | "inche" => 0.0254,
        "yd" | "yard" => 0.9144,
        "mi" | "mile" => 1609.344,
        _ => return None,
    })
}

/// In seconds.
pub fn time(name: &str) -> Option<f64> {
    Some(match name.strip_suffix('s').filter(|stem| stem.len() > 2).unwrap_or(name) {
        "s" | "sec" | "second" => 1.0,
        "ms" | "msec" | "millisec" | "millisecond" => 1e-3,
        "us" | "µs" | "μs" | "usec" | "microsecond" => 1e-6,
        "ns" | "nanosecond" => 1e-9,
        _ => return None,
    })
}

/// In kg/m³. Such as `g/cc`, `kg m-3` or `g/cm^3`.
pub fn density(name: &str) -> Option<f64> {
    let name = name.to_lowercase().replace('³', "3").replace(['⁻', '-', ' ', '^', '*', '.', '·', '/'], "");
    match name.as_str() {
        "kgm3" => Some(1.0),
        "gcm3" | "gcc" | "gmcc" | "grcc" | "gc3" | "gml" | "tm3" | "kgl" | "kgdm3" => Some(1000.0),
        _ => None,
    }
}

pub fn is_angle(name: &str) -> bool {
    name.starts_with("deg") || ["rad", "radians", "arcsec", "°"].contains(&name)
}

/// How a model's numbers give its velocity: `factor` · number^`power`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Speed {
    factor: f64,
    /// 1, or −1 for slowness, or −½ for its square.
    power: f64,
}

impl Speed {
    pub const SI: Self = Self { factor: 1.0, power: 1.0 };

    /// Such as `km/s`, `m s-1`, `feet per second`, `us/ft` or `s^2/km^2`.
    pub fn named(name: &str) -> Option<Self> {
        let name =
            name.to_lowercase().replace(" per ", "/").replace('²', "2").replace("⁻¹", "-1").replace("fps", "ft/s");
        let (name, outer) =
            name.replace(['^', '*'], "").split_once(')').map_or((name.replace(['^', '*'], ""), 1), |(inner, power)| {
                (inner.trim_start_matches('(').into(), power.trim().parse().unwrap_or(1))
            });
        let factor = |(text, sign): (&str, i32)| {
            let (unit, power) = text.split_at(text.find(|letter: char| !letter.is_alphabetic()).unwrap_or(text.len()));
            Some((unit.to_owned(), outer * sign * if power.is_empty() { 1 } else { power.parse::<i8>().ok()?.into() }))
        };
        let parts = name.splitn(2, '/').zip([1, -1]).flat_map(|(side, sign)| {
            side.split([' ', '.', '·']).filter(|part| !part.is_empty()).map(move |part| (part, sign))
        });
        let [a, b] = &parts.map(factor).collect::<Option<Vec<_>>>()?[..] else { return None };
        let ((metres, power), seconds) =
            [(a, b), (b, a)].into_iter().find_map(|(a, b)| Some(((length(&a.0)?, a.1), time(&b.0)?)))?;
        ([1, -1, -2].contains(&power) && a.1 == -b.1)
            .then(|| Self { factor: metres / seconds, power: 1.0 / f64::from(power) })
    }

    /// In m/s.
    pub fn velocity(self, number: f64) -> f64 {
        match self.power {
            1.0 => self.factor * number,
            -1.0 => self.factor / number,
            _ => self.factor / number.sqrt(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_2000_metres_a_second() {
        for (name, number) in [
            ("m/s", 2000.0),
            ("Km/Sec", 2.0),
            ("m s-1", 2000.0),
            ("km.s^-1", 2.0),
            ("meters per second", 2000.0),
            ("m/ms", 2.0),
            ("ft/s", 2000.0 / 0.3048),
            ("kft/s", 2.0 / 0.3048),
            ("s/m", 5e-4),
            ("s/km", 0.5),
            ("us/ft", 152.4),
            ("s^2/km^2", 0.25),
            ("s²/m²", 2.5e-7),
            ("(s/km)^2", 0.25),
            ("s2 m-2", 2.5e-7),
        ] {
            assert!((Speed::named(name).expect(name).velocity(number) - 2000.0).abs() < 1e-9, "{name}");
        }
        assert!(["kg/m3", "m", "m/s2", "s", "", "m2/s2"].iter().all(|name| Speed::named(name).is_none()));
    }
}
