"""What carries messages: MQTT, memory, the embedded broker and the fault proxy."""
