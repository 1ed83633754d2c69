"""One module for each family of boards. Only these touch `machine`.

Each has a class `Board(node, settings)` with:

    console      readinto(buffer), which never blocks, and write(data)
    radio_link   the module of its BLE link, or None
    service()    move what was sampled to the node, and feed the watchdog
    wait()       rest until there is serial input, or for a short while
    close()      stop sampling, before the REPL takes over
    reset()
"""
