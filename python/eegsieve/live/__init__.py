"""A stream to and from Lab Streaming Layer (LSL), and the replay of a file as one."""
