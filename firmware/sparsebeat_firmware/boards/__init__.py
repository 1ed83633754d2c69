"""One module for each family of boards. Only these touch `machine`.

Each has a class `Board(node, settings)` with:

    console        readinto(buffer), which never blocks, and write(data)
    radio_link     the module of its BLE link, or None
    service()      move what was sampled to the node, and feed the watchdog
    wait(briefly)  rest until a frame is due, but for well under a second; True, and sooner, on serial input
    close()        stop sampling, before the REPL takes over
    reset()
"""
