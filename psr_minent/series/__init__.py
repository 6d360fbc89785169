"""Measure several archives of one pulsar: their template, DM against time, joined bands and TOAs.

Start at `build.build_series`. It returns a `DmSeries` (types.py) for each pulsar, with the user's
choices in settings.py, by "The steps" of docs/series.md:

1. Read each archive, and find its pulse: records.py.
2. Sort the archives into pulsars and epochs: grouping.py.
3. Decline the strays: strays.py.
4. Align each receiver's archives with a template, leaving out repeats: receivers.py. template/
   makes or reads the template, and scattering/ lets the scattering time change between epochs.
5. Find each receiver's zero point: ties/zero_point.py.
6. Tie the bands, and solve for each epoch's DM: the rest of ties/.
7. Report each epoch: report.py, with its times of arrival from toas/.

output/ then prints and writes the series. join_bands.py serves the main command's `--join`, which
is one epoch with no template.

| Word | Meaning |
|---|---|
| record | The small facts of one archive, which also stand for it as a key |
| epoch | The archives of one pulsar that are simultaneous. Each is one of its bands |
| member | One archive of an epoch, as it is reported. The JSON lists them as "bands" |
| receiver | The archives whose bands in use are alike enough to share a portrait |
| set-up | A receiver with one back end and mode, whose offset in phase is constant |
| offset | The DM by which a receiver's template is off, or the phase by which a set-up is |
| zero point | What makes DMs against a template absolute. Step 5 finds it as a receiver's offset |
| band | A range of frequency in MHz, or the archive of an epoch that covers it |

template/ and scattering/ work on one receiver at a time, so an epoch there is one archive.

To decline more archives, give them a `Verdict`: in `records._make_record` if one archive shows the
fault by itself, in strays.py if it takes the others to see it, or in `alignment.judge_fits` if it
takes the template. List the new rule in "Declined epochs" in docs/series.md.
"""
