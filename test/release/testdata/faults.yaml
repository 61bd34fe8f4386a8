# Every kind of fault that bb566db plays.
- {tick: 10, stop: s3}
- {tick: 20, start: s3}
- {tick: 30, cut: [s1, s2]}
- {tick: 40, mend: [s1, s2]}
- {tick: 45, mute: s1}
- {tick: 50, unmute: s1}
- {tick: 55, loss: 0.2}
- {tick: 58, kill: [s2, s4]}
