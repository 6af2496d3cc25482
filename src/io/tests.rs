use super::any_format::read;
use super::arrays::npy;
use super::format::Options;
use super::metadata::heading::PointKind;
use super::tables::grid;
use super::tables::positions::{self, Listed, PositionQuery};
use super::{text, wavelet};
use crate::array::Precision;
use crate::data::{Catalog, Data};
use crate::error::{Cause, Result};
use crate::grid::Space;

/// The points and the warnings.
fn parse_for(point_kind: PointKind, text: &str) -> Result<(Vec<[f64; 2]>, Vec<String>)> {
    let mut warnings = Vec::new();
    let points = match positions::parse(
        text,
        PositionQuery { point_kind, moving: None, space: Space::Plane, datum: Some(0.0) },
        &mut warnings,
    )? {
        Listed::Points(points) => points,
        Listed::Shots(shots) if point_kind == PointKind::Source => shots.iter().map(|shot| shot.source).collect(),
        Listed::Shots(shots) => shots.into_iter().flat_map(|shot| shot.receivers).collect(),
    };
    Ok((points.into_iter().map(|[x, _, z]| [x, z]).collect(), warnings))
}

fn parse_positions(text: &str) -> Result<Vec<[f64; 2]>> {
    parse_for(PointKind::Receiver, text).map(|(points, _)| points)
}

fn parse_wavelet(text: &str) -> Result<(Vec<f64>, Option<f64>)> {
    let samples = wavelet::parse(text)?;
    let zeros = samples.interval.map_or(0.0, |interval| samples.start / interval).clamp(0.0, 9.0).round() as usize;
    Ok(([vec![0.0; zeros], samples.values].concat(), samples.interval))
}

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
        "sx,sz,gx,gz\n300,5,1200.5,20\n300,5,1300,25.25",
        "gelev,gx,sdepth,sx\n-20,1200.5,5,300\n-25.25,1300,5,300",
        "sx sz offset gz\n200 5 1000.5 20\n200 5 1100 25.25",
        "RecZ,RecX\n20,1200.5\n25.25,1300",
        "ZREC,XREC\n20,1200.5\n25.25,1300",
        "zr_m;xr_km\n20;1,2005\n25,25;1,3",
        "Source X  Source Z  Receiver Depth  Receiver X\n300 5 20 1200.5\n300 5 25.25 1300",
        "station,x,y,elevation\n1,1200.5,250,-20\n2,1300,250,-25.25",
        "Station #,Easting,Water depth,Depth\n7,1200.5,900,20\n8,1300,950,25.25",
        "x,z (positive up)\n1200.5,-20\n1300,-25.25",
        "x,y\n1200.5,20\n1300,25.25",
        "x,z,depth\n1200.5,20,20\n1300,25.25,25.25",
        "# units: kilometres\n1.2005,0.02\n1.3,0.02525",
        "# x in km, depths in m\n1.2005 20\n1.3 25.25",
        "# z x in km\n0.02 1.2005\n0.02525 1.3",
        "Line 7, shot with a 3 km streamer in m/s\nx,z\n1200.5,20\n1300,25.25",
        "All coordinates in km\nx z\n1.2005 0.02\n1.3 0.02525",
        "x (kilometres),z (m)\n1.2005,20\n1.3,25.25",
        "z,x\ncm,km\n2000,1.2005\n2525,1.3",
        "x z\n--- ---\n1200.5 20\n1300 25.25",
        "1200.5 20 # first\n1300 25.25",
        "1200.5,20\n1300,25.25 # last, by the 2 km mark",
        "1200.5,20\n#1250,20\n1300,25.25",
        "2\n1200.5 20\n1300 25.25",
        "R1 1200.5 20\nR2 1300 25.25",
        "# columns: depth, x\n20 1200.5\n25.25 1300",
        "id,x,z\n-,m,-\n1,1200.5,20\n2,1300,25.25",
        "Receiver positions\n1200.5 20\n1300 25.25",
        "# source locations\n1200.5,20\n1300,25.25",
        "# Receiver positions (km)\n1.2005 0.02\n1.3 0.02525",
        "# receivers for the first time-lapse survey\n1200.5 20\n1300 25.25",
        "# x and z of each geophone\n1200.5 20\n1300 25.25",
        "x,z,note\n1200.5,20,on road\n1300,25.25",
        "station,x,depth\n\"North one\nsecond line\",1200.5,20\nR2,1300,25.25",
        "x;z;note\r\n1200,5;20;\"on the\r\n\r\n\"\"old\"\" road; 3;4\"\r\n1300;25,25;",
        "\"x\n(km)\",\"depth\n(m)\"\n1.2005,20\n1.3,25.25",
        "x,z,note\n1200.5,20,2\" pipe\n1300,25.25,4\" pipe",
        "channel,x,z\nindex,UTM (m),UTM (m)\n0,1200.5,20\n1,1300,25.25",
        "x,z\nUTM [km],m below ground\n1.2005,20\n1.3,25.25",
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
        ("station,x\n101,100\n102,200", "\"station\", \"x\""),
        ("pkt,x\n101,100\n102,200", "\"pkt\", \"x\""),
        ("easting,northing\n100,20\n200,20", "depth"),
        ("x,z\n#DIV/0!,20\n200,30", "line 2"),
        ("#N/A,#N/A\n200,30", "line 1"),
        ("x,z\n100,20\n#####,30\n300,20", "line 3"),
        ("x,z\nbad,bad\n200,30", "line 2"),
        ("name,x,z\nR1,100,20\nTotal,100,20", "line 3"),
        ("-,20\n200,30", "line 1"),
        ("100\n200 30\n300 30\n400 30", "line 1"),
        ("R1,100,20\nname,x,z\nR2,200,30", "line 2"),
        ("name x z\nR 1 100 20\nR2 200 30", "cells"),
        ("lon,lat,depth\n4.1,52.2,20", "Project"),
        ("x (deg),z\n4.1,20", "deg"),
        ("x,elevation,depth\n100,50,20", "disagree"),
        ("x1,x2,z\n100,200,20", "either"),
        ("offset,z\n100,20", "receivers.moving"),
        ("# units: furlongs\n1,2", "furlongs"),
        ("# in feet\n# in km\n1,2", "feet and in km"),
        ("ix,iz\n10,2", "\"ix\""),
        ("name,x,z\n\"two\nlines\",100,20\nR2,n/a,30", "line 4"),
        ("x,z\nUTM (m),unknown\n100,20", "line 2"),
    ] {
        let message = parse_positions(text).expect_err(text).to_string();
        assert!(message.contains(cause), "{text:?}: {message}");
    }
}

#[test]
fn columns_are_chosen_by_role_and_guesses_are_told() {
    assert_eq!(
        parse_for(PointKind::Source, "gx,gz,sx,sz\n1,2,300,5\n3,2,300,5\n1,2,400,6").unwrap(),
        (vec![[300.0, 5.0], [400.0, 6.0]], vec![])
    );
    assert_eq!(parse_positions("# units: feet\n300,50").unwrap(), [[300.0 * 0.3048, 50.0 * 0.3048]]);
    for text in ["a,b\n100,20", "sx,sz\n100,20", "Teufe,x\n20,100", "x_km,z\n0.1,20"] {
        let (points, warnings) = parse_for(PointKind::Receiver, text).unwrap();
        assert!(points == [[100.0, 20.0]] && warnings.len() == 1, "{text:?}: {points:?} {warnings:?}");
    }
}

#[test]
fn text_grids_lose_their_margins_and_nothing_else() {
    for text in [
        "1500 1600 1700\n1510 1610 1710",
        "# vp\n1500,1600,1700\n1510,1610,1710\n",
        "2 3\n1500 1600 1700\n1510 1610 1710",
        ",0,1,2\n0,1500,1600,1700\n1,1510,1610,1710",
        "0,1,2\n1500,1600,1700\n1510,1610,1710",
        "V1,V2,V3\n1500,1600,1700\n1510,1610,1710",
        "x/z;5;15;25\n100;1500,0;1600;1700\n110;1510;1610;1710",
        "0 0 1500\n10 0 1510\n0 5 1600\n10 5 1610\n0 10 1700\n10 10 1710",
        "vs,vp,depth,x\n1,1700,10,0\n1,1710,10,9\n1,1500,0,0\n1,1510,0,9\n1,1600,5,0\n1,1610,5,9",
    ] {
        let array = grid::parse(text, None, &[]).unwrap_or_else(|error| panic!("{text:?}: {error}")).array;
        assert_eq!(
            (array.shape(), array.to_f64()),
            (&[2, 3][..], vec![1500.0, 1600.0, 1700.0, 1510.0, 1610.0, 1710.0]),
            "{text:?}"
        );
    }
    for (text, cause) in [
        ("1500 1600 1700 1\n1510 1610\n1520 1620 1720 1", "line 2"),
        ("1500,1600\n#N/A,1610", "line 2"),
        (",1600,1700,1800\n1510,1610,1710,1810", "line 1"),
        ("#REF!,1600,1700,1\n1510,1610,1710,1", "line 1"),
        ("x z v\n0 0 1500\n10 0 1510\n0 5 1600", "do not fill"),
        ("x z v\n0 0 1500\n10 0 1510\n0 5 1600\n0 5 1600", "line 5"),
    ] {
        let message = grid::parse(text, None, &[]).expect_err(text).to_string();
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
        ("Time series\n0\n0.5\n-1\n0.25", None),
        ("sample,amplitude\n0,0\n1,0.5\n2,-1\n3,0.25", None),
        ("# times in milliseconds\n0 0\n2 0.5\n4 -1\n6 0.25", Some(0.002)),
        ("t,s(t)\n0,0\n0.002,0.5\n0.004,-1\n0.006,0.25", Some(0.002)),
        ("0,0\n0.002,0.5\n0.004,-1\n0.006,0.25", Some(0.002)),
        ("amplitude;time (ms)\n0,5;2\n-1;4\n0,25;6", Some(0.002)),
    ] {
        assert_eq!(parse_wavelet(text).expect(text), (vec![0.0, 0.5, -1.0, 0.25], interval), "{text:?}");
    }
    assert!(parse_wavelet("time,amplitude\n0,\n0.002,\n0.004,").is_err());
    assert!(parse_wavelet("0,0\n0.002,0.5\n0.005,-1\n0.006,0.25").unwrap_err().to_string().contains("evenly"));
}

/// A small valid file of each kind whose parser is ours, with 12 values.
fn samples() -> Vec<(&'static str, Vec<u8>)> {
    let floats: Vec<u8> = (0..12u8).flat_map(|value| f32::from(value).to_le_bytes()).collect();
    let mut npy = Vec::new();
    npy::write_header(&mut npy, &[1, 3, 4], Precision::F32).unwrap();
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
    let words =
        |words: &[u32], encode: fn(u32) -> [u8; 4]| words.iter().flat_map(|&word| encode(word)).collect::<Vec<u8>>();
    let variable = words(&[14, 96, 6, 8, 7, 0, 5, 8, 3, 4, 0x1_0001, 0x76, 7, 48], u32::to_le_bytes);
    let matlab = [format!("{:124}\0\x01IM", "MATLAB 5.0").as_bytes(), &variable, &floats].concat();
    let names = [b'x', b'z', b'v'].map(|letter| u32::from(letter) << 24);
    let header =
        [0x4344_4601, 0, 10, 2, 1, names[0], 3, 1, names[1], 4, 0, 0, 11, 1, 1, names[2], 2, 0, 1, 0, 0, 5, 48, 96];
    let netcdf = [words(&header, u32::to_be_bytes), floats.clone()].concat();
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    std::io::Write::write_all(&mut zipped, &npy).unwrap();
    let mut seg2 = words(&[0x1_3a55, 0x3_000c, 0, 0, 0, 0, 0, 0, 44, 108, 172], u32::to_le_bytes);
    for trace in floats.chunks(16) {
        seg2.extend(
            [&words(&[0x30_4422, 16, 4, 4, 0, 0, 0, 0], u32::to_le_bytes)[..], b"\x0e\0DELAY -0.01\0\0\0", trace]
                .concat(),
        );
    }
    let header =
        words(&[0x7e4_0001, 0, 0xc, 0xfa_0001, 1, 0, 0x40_0030, 0x3e8_0000, 0xa01_0700, 0, 0], u32::to_be_bytes);
    let steim =
        words(&[0x150_0000, 5, 16, 0x1_0101, 0x101_0101, 0x101_0101, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], u32::to_be_bytes);
    let header_3 = words(&[0x3_534d, 0, 0x1_07e4, 0x400_0000, 0, 0x406f_4000, 12, 0, 0x401, 48], u32::to_le_bytes);
    let mut sac = [u32::MAX - 12344; 158];
    (sac[0], sac[76], sac[79]) = (0.004f32.to_bits(), 6, 12);
    vec![
        ("a.mseed", [&b"000001D S1     HHZXX"[..], &header, &steim].concat()),
        ("a.mseed3", [&header_3[..], b"X_S1", &floats].concat()),
        ("a.sac", [words(&sac, u32::to_le_bytes), floats.clone()].concat()),
        ("a.seg2", seg2),
        ("a.mat", matlab),
        ("a.nc", netcdf),
        ("a.dat", [&[48, 0, 0, 0], &floats[..], &[48, 0, 0, 0]].concat()),
        ("a.npy.gz", zipped.finish().unwrap()),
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
            let _ = Catalog::new(&Data::Files(vec![path.clone()]), &Default::default());
            read(&path, &Options::default(), &[]).map(|dataset| dataset.array.values.len())
        };
        assert_eq!(attempt(&bytes).unwrap(), 12, "{name}");
        // A file of traces that ends between two of them is whole.
        let cuts = (0..bytes.len()).filter(|cut| (bytes.len() - cut) % 256 != 0);
        cuts.for_each(|cut| assert!(matches!(attempt(&bytes[..cut]), Err(Cause::Input(_))), "{name} cut at {cut}"));
        for _ in 0..1500 {
            assert!(matches!(attempt(&damaged(&bytes, &mut random)), Ok(0..2000) | Err(Cause::Input(_))));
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
        let _ = grid::parse(&text::decode(&damaged(b"x z v\n0 0 1\n0 5 2\n9 0 3\n9 5 4\n", &mut random)), None, &[]);
        let job = crate::Config::parse(&text::decode(&damaged(config.as_bytes(), &mut random)))
            .map_err(Cause::from)
            .and_then(|config| crate::job::Job::new(&config));
        assert!(matches!(job, Ok(_) | Err(Cause::Input(_))));
    }
}
