"""FIX 4.2 as the exchange speaks it. Nothing here touches a socket or reads a clock.

Bytes:      `framer`, `message`, `formats`
Meaning:    `tags`, `values`, `dictionary`, `validation`, `quickfix_xml`, `orders`
Sessions:   `acceptor` and `initiator`, both built on `connection` and `session`
"""
