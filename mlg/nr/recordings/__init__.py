"""From a radio's recording to transport blocks: read it, find its slots, and decode them."""
