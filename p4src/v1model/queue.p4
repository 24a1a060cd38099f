// The virtual queue: the backlog that a queue served at its weight would have.
// It holds no packet, but drops those that would not fit its buffer.
//
// Backlog is kept in millibits, because kbit/s times microseconds is a whole
// number of them: no fraction of a byte is ever lost. BMv2 runs ingress on one
// thread, so each packet sees and leaves the registers consistent.

const bit<64> MILLIBITS_PER_BYTE = 8000;

// Rounds up to bytes. P4 has no division; multiplying by 2^64/8000, rounded
// up, gives the exact quotient below 2^51 millibits, and a buffer has under 2^45.
#define TO_BYTES(millibits) \
    ((bytes_t)(((bit<128>)((millibits) + MILLIBITS_PER_BYTE - 1) * 2305843009213694) >> 64))

control Queue(inout metadata_t meta, in standard_metadata_t std) {
    register<bit<64>>(P4CERT_CELLS) backlog;
    register<bit<64>>(P4CERT_CELLS) peak;
    register<bit<48>>(P4CERT_CELLS) updated_at;
    register<kbps_t>(P4CERT_CELLS)  weight_then;
    // Counters can't be read in the pipeline, so readings take their totals from here.
    register<bit<64>>(P4CERT_CELLS) admitted_total;
    register<bit<64>>(P4CERT_CELLS) dropped_total;

    P4CERT_COUNTER(tail_dropped);
    P4CERT_COUNTER(over_cap);

    apply {
        p4cert_cell_t cell = P4CERT_CELL(meta.p4cert.port, meta.p4cert.class);
        settings_t settings = { false, 0, 0, 0, 0 };
        bit<48> then;
        updated_at.read(then, cell);
        admitted_total.read(meta.admitted, cell);
        meta.admitted = meta.admitted + (bit<64>)meta.arrival;
        admitted_total.write(cell, meta.admitted);

        // Ports and the CPU are stamped by different threads, so stamps can
        // arrive slightly out of order. A queue's time never runs backwards.
        meta.time_us = then + (std.ingress_global_timestamp |-| then);
        updated_at.write(cell, meta.time_us);

        // Every step costs BMv2 time, so a queue that lies outside takes no more.
        LookUpQueue.apply(meta.p4cert, settings);
        if (settings.virtual == 1) {
            meta.virtual = 1;
            dropped_total.read(meta.tail_dropped, cell);
            peak.read(meta.peak_millibits, cell);

            // Until it has a weight a queue limits nothing, and so stays empty.
            bit<64> level = 0;
            P4CertWeight.apply(meta.p4cert, settings.has_weight, settings.weight);
            if (settings.has_weight) {
                // The weight changed at some unknown time since the last update.
                // Taking the larger one for all of that time never under-serves.
                kbps_t rate;
                weight_then.read(rate, cell);
                weight_then.write(cell, settings.weight);
                rate = rate + (settings.weight |-| rate);
                backlog.read(level, cell);
                level = (bit<64>)((bit<80>)level |-| (bit<80>)rate * (bit<80>)(meta.time_us - then));

                bit<64> joined = level + (bit<64>)meta.arrival * MILLIBITS_PER_BYTE;
                if (meta.arrival != 0 && joined > (bit<64>)settings.buffer * MILLIBITS_PER_BYTE) {
                    meta.dropped = true;
                    tail_dropped.count(cell);
                    meta.tail_dropped = meta.tail_dropped + (bit<64>)meta.arrival;
                    dropped_total.write(cell, meta.tail_dropped);
                } else if (meta.arrival != 0) {
                    level = joined;
                    if (level > meta.peak_millibits) {
                        meta.peak_millibits = level;
                        peak.write(cell, level);
                    }
                    if (settings.cap != 0 && level > (bit<64>)settings.cap * MILLIBITS_PER_BYTE) {
                        over_cap.count(cell);
                    }
                }
            }
            backlog.write(cell, level);
            meta.depth = TO_BYTES(level);
        }
    }
}

// Turns a probe into the reading of its queue.
control AnswerProbe(inout headers_t hdr, in metadata_t meta, inout standard_metadata_t std) {
    apply {
        std.egress_spec = CPU_PORT;
        hdr.packet_in = { KIND_PROBE };
        hdr.reading = {
            tag          = hdr.packet_out.tag,
            port         = hdr.packet_out.port,
            class        = hdr.packet_out.class,
            virtual      = (bit<8>)meta.virtual,
            depth        = (bit<64>)meta.depth,
            admitted     = meta.admitted,
            tail_dropped = meta.tail_dropped,
            peak         = (bit<64>)TO_BYTES(meta.peak_millibits),
            time_ns      = (bit<64>)meta.time_us * 1000
        };
    }
}
