# Continues stream-rooms.yaml with still more rooms and music, for two processes.
version: 1
extends: stream-rooms
seed: 12

augment: {measured_room: 0.68, music: 0.58, wordless: 0.13}

schedule: {rounds: 28, rate: 0.0001}
