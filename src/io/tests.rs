use super::tables::{parse_positions, parse_wavelet};
use super::*;

#[test]
fn positions_read_as_people_save_them() {
    for text in [
        "1200.5,20\n1300,25.25\n",
        "x,z\r\n1200.5,20\r\n\r\n1300,25.25\r\n,\r\n",
        "\u{feff}Survey 2024, line 7\n\nDepth (m);X (m)\n20;1200,5\n25,25;1.300\n",
        "Station\tZ\tX\nR1\t20\t1200.5\nR2\t25.25\t1300",
        "# x z\n  1200.5   20\n  1.3e3   25.25 \n# end",
        "1200,5 20\n1300 25,25",
        "sep=;\n\"x_km\";\"z_m\"\n\"1,2005\";\"20\"\n\"1,3\";\"25,25\"\n",
        ",x,z\n0,\"1,200.5\",20\n1,\"1,300\",25.25\n",
        "x (m) z (m)\n1200.5 20\n1300 25.25",
    ] {
        let utf16 = |encode: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(encode).collect::<Vec<u8>>();
        for bytes in [text.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            let found = parse_positions(&text::decode(&bytes)).unwrap_or_else(|error| panic!("{text:?}: {error}"));
            let is_right = found.len() == 2
                && found.concat().iter().zip([1200.5, 20.0, 1300.0, 25.25]).all(|(a, b)| (a - b).abs() < 1e-9);
            assert!(is_right, "{text:?}: {found:?}");
        }
    }
}

#[test]
fn doubtful_positions_are_refused_with_the_cause() {
    for (text, cause) in [
        ("x;z\n1,200;20\n1,300;25", "decimals or thousands"),
        ("x;z\n1.200;20\n900;25", "decimals or thousands"),
        ("1200,5,20\n1300,0,25", "3 columns"),
        ("1200,5,20\n1300,25", "line 1"),
        ("12OO,20\n1300,25", "line 1"),
        ("x,z\n1200,20\n1300,\n1400,20", "line 3"),
        ("x,z\n1200,20\nn/a,25", "line 3"),
        ("x,z\n1200,nan", "line 2"),
        ("x,z\nn/a,20\n1300,25", "line 2"),
        (",20\n1300,25", "line 1"),
        ("1200,20\nx,z\n1300,25", "line 2"),
        ("x,z\n", "no numbers"),
    ] {
        let message = parse_positions(text).expect_err(text).to_string();
        assert!(message.contains(cause), "{text:?}: {message}");
    }
}

#[test]
fn wavelets_read_with_or_without_times() {
    for (text, interval) in [
        ("0\n0.5\n-1\n0.25", None),
        ("Amplitude\n0,0\n0,5\n-1,0\n0,25", None),
        ("0\n0,5\n-1\n0,25", None),
        ("0, 0.5, -1, 0.25", None),
        ("0,0\n0.002,0.5\n0.004,-1\n0.006,0.25", Some(0.002)),
        ("amplitude;time (ms)\n0,5;2\n-1;4\n0,25;6", Some(0.002)),
    ] {
        assert_eq!(parse_wavelet(text).expect(text), (vec![0.0, 0.5, -1.0, 0.25], interval), "{text:?}");
    }
    assert!(parse_wavelet("0,0\n0.002,0.5\n0.005,-1\n0.006,0.25").unwrap_err().to_string().contains("evenly"));
}

/// A small valid file of each kind whose parser is ours, with 12 values.
fn samples() -> Vec<(&'static str, Vec<u8>)> {
    let floats: Vec<u8> = (0..12u8).flat_map(|value| f32::from(value).to_le_bytes()).collect();
    let mut npy = Vec::new();
    npy::write_header(&mut npy, [1, 3, 4], Precision::F32).unwrap();
    npy.extend(&floats);
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    archive.start_file("vp.npy", zip::write::SimpleFileOptions::default()).unwrap();
    std::io::Write::write_all(&mut archive, &npy).unwrap();
    let mut header = [0; 240];
    header[114] = 4;
    let su: Vec<u8> = floats.chunks(16).flat_map(|trace| [&header, trace].concat()).collect();
    let mut segy = vec![0; 3600];
    (segy[3220], segy[3224]) = (4, 1);
    segy.extend(&su);
    let rsf = [b"n1=4 n2=3 d1=0.01 unit1=\"km\" data_format=\"native_float\"\x0c\x0c\x04", &floats[..]].concat();
    vec![
        ("a.npy", npy),
        ("a.npz", archive.finish().unwrap().into_inner()),
        ("a.su", su),
        ("a.sgy", segy),
        ("a.rsf", rsf),
    ]
}

/// Cuts `bytes` short or overwrites a few of them, mostly where they are not zero padding.
fn damaged(bytes: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = bytes[..if random.bool() { bytes.len() } else { random.usize(1..=bytes.len()) }].to_vec();
    for _ in 0..random.usize(1..8) {
        let at = random.usize(if bytes.len() > 3600 { 3200 } else { 0 }..bytes.len());
        bytes[at] = if random.bool() { random.u8(..) } else { *random.choice(b"\0\xff\x7f9-e.,;\"\n([ =").unwrap() };
    }
    bytes
}

#[test]
fn damaged_binary_files_never_panic() {
    let (directory, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    for (name, bytes) in samples() {
        let path = directory.path().join(name);
        let attempt = |bytes: &[u8]| {
            std::fs::write(&path, bytes).unwrap();
            let _ = Format::of_name(&path)
                .map(|format| segy::Reader::open(&path, format).and_then(|mut file| file.shots()));
            read(&path, &Options::default(), &[]).map(|dataset| dataset.array.values.len())
        };
        assert_eq!(attempt(&bytes).unwrap(), 12, "{name}");
        // A file of traces that ends between two of them is whole.
        let cuts = (0..bytes.len()).filter(|cut| (bytes.len() - cut) % 256 != 0);
        cuts.for_each(|cut| assert!(matches!(attempt(&bytes[..cut]), Err(Error::Input(_))), "{name} cut at {cut}"));
        for _ in 0..1500 {
            assert!(matches!(attempt(&damaged(&bytes, &mut random)), Ok(0..2000) | Err(Error::Input(_))));
        }
    }
}

#[test]
fn damaged_text_never_panics() {
    let mut random = fastrand::Rng::with_seed(2);
    let config = include_str!("../../configs/stability.toml");
    for _ in 0..3000 {
        for table in ["title\nx (m);z\n1.200,5;20\n1300;25\n", "t,amp\n0,0\n0.002,1\n0.004,\"-1\"\n", ",,\n,1,2\n"] {
            let text = text::decode(&damaged(table.as_bytes(), &mut random));
            assert!(parse_positions(&text).unwrap_or_default().as_flattened().iter().all(|value| value.is_finite()));
            assert!(parse_wavelet(&text).unwrap_or_default().0.iter().all(|value| value.is_finite()));
        }
        let job = crate::Config::parse(&text::decode(&damaged(config.as_bytes(), &mut random)))
            .and_then(|config| crate::config::Job::new(&config));
        assert!(matches!(job, Ok(_) | Err(Error::Input(_))));
    }
}
