//! Whether a device is the model that the config names.

use super::*;

#[test]
fn a_small_controller_with_voltages_in_its_first_words_is_a_stranger_to_every_model() {
    let (phases_first, lines_first) =
        ([231, 231, 231, 400, 400, 400, 500], [400, 401, 399, 231, 232, 230, 500]);
    for model in ["hgm9420", "hpm6", "hmc6"] {
        for (first_words, size) in [(phases_first, 82), (lines_first, 82), (phases_first, 1000)] {
            let mut rig = Rig::unread(model);
            rig.words = vec![0; size];
            rig.words[..7].copy_from_slice(&first_words);
            rig.polls(3);
            let trouble = rig.view().trouble.clone().unwrap_or_default();
            assert!(trouble.contains("model"), "{model} {first_words:?} {size}: {trouble:?}");
            assert_eq!(rig.story(), NOTHING);
        }
    }
}

#[test]
fn a_controller_with_an_oddity_or_two_is_monitored_from_its_first_trip() {
    let oddities: [fn(&mut Vec<u16>); 6] = [
        |words| words[1] = 0,
        |words| words[1] = 0xA000,
        |words| words[334..341].fill(0),
        |words| words[0] = 0,
        |words| (words[0], words[1], words[335]) = (0, 0, 0),
        |words| words.truncate(320),
    ];
    for (number, oddity) in oddities.into_iter().enumerate() {
        let mut rig = Rig::unread("hpm6");
        (rig.words[0], rig.words[26]) = (0x0505, 1 << 11);
        oddity(&mut rig.words);
        rig.polls(1);
        assert_eq!(rig.story(), ["trip emergency_stop"], "oddity {number}");
    }
}

#[test]
fn a_known_controller_is_believed_from_its_first_reply_after_an_outage() {
    let mut rig = Rig::new("hpm6");
    rig.step(Input::Lost("no reply"));
    assert_eq!(rig.read(rig.profile.probe()), Reception::Taken);
}

#[test]
fn a_device_that_dies_while_it_is_questioned_is_no_stranger() {
    let mut rig = Rig::unread("hpm6");
    rig.read(rig.profile.probe());
    let mut fail = || rig.wanted.map(|span| rig.step(Input::Failed(span, Failure::Silence)));
    assert_eq!([fail(), fail(), fail()], [Some(Reception::SetAside), Some(Reception::Taken), None]);
}

/// A controller of one model, polled as another. As many devices do, it gives zeros for words that it lacks.
fn mistaken(real: &str, configured: &str) -> Rig {
    let (device, mut rig) = (Rig::unread(real), Rig::unread(configured));
    (rig.words, rig.tables) = (device.words, device.tables);
    rig.words.resize(Table::Discrete.word(0), 0);
    rig.polls(3);
    rig
}

#[test]
fn models_that_begin_alike_are_told_apart() {
    let kin: [&[&str]; 3] = [
        &["hgm9420", "hgm9520n", "hgm9560"],
        &["hgm6120n", "hgm6110n", "hgm4020n", "hgm4010n"],
        &["deep_sea", "deep_sea_61xx", "deep_sea_45xx", "deep_sea_86xx", "deep_sea_mk1"],
    ];
    let pairs =
        kin.iter().flat_map(|kin| kin.iter().flat_map(|real| kin.iter().map(move |other| (*real, *other))));
    let strangers =
        [("hgm6120n", "hpm6"), ("hgm4020n", "hgm9520n"), ("deep_sea_86xx", "hgm9420"), ("hgm9520n", "hmc6")];
    for (real, configured) in pairs.chain(strangers) {
        let mut rig = mistaken(real, configured);
        let advice = format!("it looks like another model: try `{real}` in place of `{configured}`");
        assert_eq!(rig.view().trouble.as_deref(), (real != configured).then_some(&*advice));
        assert_eq!((rig.view().online, rig.story()), (real == configured, vec![]), "{real} as {configured}");
    }
}

#[test]
fn a_controller_that_lacks_its_marks_is_monitored_from_its_first_trip() {
    for model in ["hgm9520n", "hgm6120n", "hgm4010n", "deep_sea", "deep_sea_mk1"] {
        let mut rig = Rig::unread(model);
        rig.words[rig.profile.marks.span().unwrap().end - 1] = 999;
        let shutdown = &rig.profile.fields[0];
        shutdown.write(shutdown.bits_of("overspeed").next().unwrap(), true, &mut rig.words);
        shutdown.live.unwrap().write(&mut rig.words, true);
        rig.polls(3);
        assert!(rig.story().contains(&"shutdown overspeed".into()), "{model}");
    }
}

#[test]
fn an_hgm9420_without_a_clock_is_not_taken_for_another_model_by_chance() {
    let mut rig = Rig::unread("hgm9420");
    rig.words[331..338].fill(0);
    // Where an HGM9520N has its battery, this reads as 24 V.
    rig.set("gen.active_power.c", Value::Number(24.0));
    rig.polls(3);
    assert!(rig.view().online, "{:?}", rig.view().trouble);
}
