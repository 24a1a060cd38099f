// Meters and counters, in bytes of Ethernet frame without the checksum.

#ifdef __TARGET_TOFINO__
const bit<32> P4CERT_FCS_BYTES = 4;
typedef bit<8> p4cert_color_t;
#define P4CERT_COLOR(color) MeterColor_t.color
#define P4CERT_METER(object) P4CERT_NAME(object) Meter<p4cert_cell_t>(P4CERT_CELLS, MeterType_t.BYTES) object
#define P4CERT_COUNTER(object) \
    P4CERT_NAME(object) Counter<bit<64>, p4cert_cell_t>(P4CERT_CELLS, CounterType_t.PACKETS_AND_BYTES) object
#define P4CERT_EXECUTE(object, cell, color) color = object.execute(index = cell, adjust_byte_count = P4CERT_FCS_BYTES)
#define P4CERT_COUNT(object, cell) object.count(cell, P4CERT_FCS_BYTES)
#else
typedef bit<2> p4cert_color_t;
#define P4CERT_COLOR(color) V1MODEL_METER_COLOR_##color
#if V1MODEL_VERSION >= 20200408
#define P4CERT_INDEXED(array) array<p4cert_cell_t>
#else
#define P4CERT_INDEXED(array) array
#endif
#define P4CERT_METER(object) P4CERT_NAME(object) P4CERT_INDEXED(meter)(P4CERT_CELLS, MeterType.bytes) object
#define P4CERT_COUNTER(object) \
    P4CERT_NAME(object) P4CERT_INDEXED(counter)(P4CERT_CELLS, CounterType.packets_and_bytes) object
#define P4CERT_EXECUTE(object, cell, color) object.execute_meter(cell, color)
#define P4CERT_COUNT(object, cell) object.count(cell)
#endif

// Admits or sheds a packet. One that a meter refuses takes no tokens from the
// meters after it. Each of Tofino's pipes has meters of its own.
control P4CertPolice(inout p4cert_t m, in p4cert_port_t ingress_port) {
    P4CERT_METER(control_meter);
    P4CERT_METER(ingress_meter);
    P4CERT_METER(contract_meter);
    P4CERT_METER(shed_meter);

    P4CERT_COUNTER(received);
    P4CERT_COUNTER(offered);
    P4CERT_COUNTER(admitted);
    P4CERT_COUNTER(shed);

    apply {
        p4cert_cell_t arrival = P4CERT_CELL(ingress_port, m.class);
        p4cert_cell_t cell = P4CERT_CELL(m.port, m.class);
        p4cert_color_t by_control = P4CERT_COLOR(GREEN);
        p4cert_color_t by_ingress = P4CERT_COLOR(RED);
        p4cert_color_t by_contract = P4CERT_COLOR(GREEN);
        p4cert_color_t by_shed = P4CERT_COLOR(RED);

        // What a sender may not send is never offered to a queue.
        P4CERT_COUNT(received, arrival);
        if (m.has_queue) {
            if (m.network == P4CERT_CONTROL && !m.chosen) {
                P4CERT_EXECUTE(control_meter, arrival, by_control);
            }
            if (by_control != P4CERT_COLOR(RED)) {
                P4CERT_EXECUTE(ingress_meter, arrival, by_ingress);
            }
        }
        if (by_ingress != P4CERT_COLOR(RED)) {
            P4CERT_COUNT(offered, cell);
            if (m.transit == 0) {
                P4CERT_EXECUTE(contract_meter, cell, by_contract);
            }
            if (by_contract != P4CERT_COLOR(RED)) {
                P4CERT_EXECUTE(shed_meter, cell, by_shed);
            }
            if (by_shed == P4CERT_COLOR(RED)) {
                P4CERT_COUNT(shed, cell);
            } else {
                P4CERT_COUNT(admitted, cell);
                m.admitted = true;
                if (by_ingress != P4CERT_COLOR(GREEN) || by_contract != P4CERT_COLOR(GREEN) ||
                    by_shed != P4CERT_COLOR(GREEN)) {
                    m.yellow = true;
                }
            }
        }
    }
}

// Settles the marks with which an admitted IP packet leaves.
control P4CertMark(inout p4cert_t m) {
    P4CERT_COUNTER(marked);

    P4CERT_NAME(set_dscp) action set_dscp(bit<6> dscp) {
        m.dscp = dscp;
    }

    P4CERT_NAME(remark) table remark {
        key = {
            m.port:  exact @name("port");
            m.class: exact @name("class");
        }
        actions = { set_dscp; @defaultonly NoAction; }
        const default_action = NoAction();
        size = P4CERT_CELLS;
    }

    apply {
        if (m.network != P4CERT_CONTROL) {
            remark.apply();
            if (m.yellow && m.ecn != 0) {
                m.ecn = 3;
                P4CERT_COUNT(marked, P4CERT_CELL(m.port, m.class));
            }
        }
    }
}
