"""Finds S1, systole, S2 and diastole, with Springer et al.'s (2016) hidden semi-Markov model.

It is written from their method, with these departures:

- Three bands (20-40, 110-220 and 220-400 Hz) join their four envelopes, at 50 frames a second.
- Seven dilated convolutions, which see 1.3 s either side, replace the logistic regression and also
  say whether there is a heartbeat. They learn from labelled hearts with murmurs, extra sounds,
  fibrillation, noise and gain control added, and from synthetic hearts that ring as teaching
  clips do. Analysis version 1 keeps the regression.
- When an upper band beats steadily and the network's reading does not, the other bands are muted
  and the sound is decoded again, so low thumps can't mislead it.
- The rate may be 35-200 bpm. The autocorrelation's peaks, their fractions and double, and three
  uneven rhythms are all decoded, and the likeliest path wins. Durations are learnt by rate.
- Every 2 s the last 7 s are decoded, and what is 2 s old is committed. The live view is
  provisional.
"""
