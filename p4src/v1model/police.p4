// Admits or sheds a packet. A packet that one meter refuses takes no tokens
// from the meters after it.
control Police(inout metadata_t meta, inout standard_metadata_t std) {
    @name(".ingress_meter")  meter(CELLS, MeterType.bytes) ingress_meter;
    @name(".contract_meter") meter(CELLS, MeterType.bytes) contract_meter;
    @name(".shed_meter")     meter(CELLS, MeterType.bytes) shed_meter;

    @name(".received") counter(CELLS, CounterType.packets_and_bytes) received;
    @name(".offered")  counter(CELLS, CounterType.packets_and_bytes) offered;
    @name(".admitted") counter(CELLS, CounterType.packets_and_bytes) admitted;
    @name(".shed")     counter(CELLS, CounterType.packets_and_bytes) shed;

    apply {
        cell_t cell = CELL(meta.port, meta.class);
        bit<2> by_ingress = V1MODEL_METER_COLOR_RED;
        bit<2> by_contract = V1MODEL_METER_COLOR_GREEN;
        bit<2> by_shed = V1MODEL_METER_COLOR_RED;

        received.count(CELL(std.ingress_port, meta.class));
        if (!meta.has_queue) {
            return;
        }

        // What a sender may not send is never offered to a queue.
        ingress_meter.execute_meter(CELL(std.ingress_port, meta.class), by_ingress);
        if (by_ingress == V1MODEL_METER_COLOR_RED) {
            meta.dropped = true;
            return;
        }

        offered.count(cell);
        if (meta.origin.transit == 0) {
            contract_meter.execute_meter(cell, by_contract);
        }
        if (by_contract != V1MODEL_METER_COLOR_RED) {
            shed_meter.execute_meter(cell, by_shed);
        }
        if (by_shed == V1MODEL_METER_COLOR_RED) {
            shed.count(cell);
            meta.dropped = true;
        } else {
            admitted.count(cell);
            meta.yellow = (by_ingress | by_contract | by_shed) == V1MODEL_METER_COLOR_YELLOW;
            // A queue is charged the frame that its sender sent. What one
            // switch exports is then what the next one is charged, and a
            // meter, which sees INT bytes too, never admits more than its limit.
            meta.arrival = std.packet_length - (bytes_t)meta.int_bytes;
        }
    }
}
