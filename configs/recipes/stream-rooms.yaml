# A stage of mostly rooms and music, at a learning rate so low that little is forgotten.
version: 1
extends: stream-long-last
seed: 10

augment: {measured_room: 0.66, music: 0.52, noise: 0.2}

schedule: {rounds: 20, rate: 0.00008}
