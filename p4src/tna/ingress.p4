// Routes and polices a packet, and names its queue to the traffic manager.

// The IPv4 words that change. Patching the checksum leaves options unparsed,
// and a damaged header still damaged.
#define CHANGED_FIELDS(h) h.version, h.ihl, h.dscp, h.ecn, h.ttl, h.protocol

parser ParseIngress(packet_in packet, out ingress_headers_t hdr, out ingress_metadata_t meta,
                    out ingress_intrinsic_metadata_t intrinsic) {
    Checksum() checksum;

    state start {
        meta = { { 0, 0 }, 0, false, { false, 0, 0, 0, 0 }, 0 };
        packet.extract(intrinsic);
        packet.advance(PORT_METADATA_SIZE);
        transition select(intrinsic.ingress_port) {
            CPU_PORT: from_cpu;
            default:  ethernet;
        }
    }

    state from_cpu {
        packet.extract(hdr.packet_out);
        transition accept;
    }

    state ethernet {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_IPV4: ipv4;
            default:        accept;
        }
    }

    state ipv4 {
        packet.extract(hdr.ipv4);
        checksum.subtract({ CHANGED_FIELDS(hdr.ipv4), hdr.ipv4.checksum });
        meta.residual = checksum.get();
        transition accept;
    }
}

// As v1model's Police. Each pipe has meters of its own, so a queue that is fed
// through several pipes admits its limit from each.
control Police(inout ingress_headers_t hdr, in ingress_metadata_t meta, in p4cert_port_t ingress_port, out bool pass) {
    @name(".ingress_meter")  Meter<p4cert_cell_t>(P4CERT_CELLS, MeterType_t.BYTES) ingress_meter;
    @name(".contract_meter") Meter<p4cert_cell_t>(P4CERT_CELLS, MeterType_t.BYTES) contract_meter;
    @name(".shed_meter")     Meter<p4cert_cell_t>(P4CERT_CELLS, MeterType_t.BYTES) shed_meter;

    @name(".received") Counter<bit<64>, p4cert_cell_t>(P4CERT_CELLS, CounterType_t.PACKETS_AND_BYTES) received;
    @name(".offered")  Counter<bit<64>, p4cert_cell_t>(P4CERT_CELLS, CounterType_t.PACKETS_AND_BYTES) offered;
    @name(".admitted") Counter<bit<64>, p4cert_cell_t>(P4CERT_CELLS, CounterType_t.PACKETS_AND_BYTES) admitted;
    @name(".shed")     Counter<bit<64>, p4cert_cell_t>(P4CERT_CELLS, CounterType_t.PACKETS_AND_BYTES) shed;
    @name(".marked")   Counter<bit<64>, p4cert_cell_t>(P4CERT_CELLS, CounterType_t.PACKETS_AND_BYTES) marked;

    apply {
        p4cert_cell_t arrival = P4CERT_CELL(ingress_port, hdr.bridge.class);
        p4cert_cell_t cell = P4CERT_CELL(meta.p4cert.port, hdr.bridge.class);
        bit<8> by_ingress = MeterColor_t.RED;
        bit<8> by_contract = MeterColor_t.GREEN;
        bit<8> by_shed = MeterColor_t.RED;
        pass = false;

        received.count(arrival, FCS_BYTES);
        if (meta.p4cert.has_queue) {
            by_ingress = ingress_meter.execute(index = arrival, adjust_byte_count = FCS_BYTES);
        }
        if (by_ingress != MeterColor_t.RED) {
            offered.count(cell, FCS_BYTES);
            if (meta.origin.transit == 0) {
                by_contract = contract_meter.execute(index = cell, adjust_byte_count = FCS_BYTES);
            }
            if (by_contract != MeterColor_t.RED) {
                by_shed = shed_meter.execute(index = cell, adjust_byte_count = FCS_BYTES);
            }
            if (by_shed == MeterColor_t.RED) {
                shed.count(cell, FCS_BYTES);
            } else {
                admitted.count(cell, FCS_BYTES);
                pass = true;
                if (hdr.ipv4.ecn != ECN_NOT_ECT) {
                    if (by_ingress != MeterColor_t.GREEN || by_contract != MeterColor_t.GREEN ||
                        by_shed != MeterColor_t.GREEN) {
                        hdr.ipv4.ecn = ECN_CE;
                        marked.count(cell, FCS_BYTES);
                    }
                }
            }
        }
    }
}

control IngressPipe(inout ingress_headers_t hdr, inout ingress_metadata_t meta,
                    in ingress_intrinsic_metadata_t intrinsic,
                    in ingress_intrinsic_metadata_from_parser_t parsed,
                    inout ingress_intrinsic_metadata_for_deparser_t deparser,
                    inout ingress_intrinsic_metadata_for_tm_t tm) {
    apply {
        bool pass = false;
        hdr.bridge = { PATH_DATA, 0, intrinsic.ingress_port, 0 };

        if (hdr.packet_out.isValid()) {
            // A request passes through the queue that it asks about.
            hdr.bridge.path = PATH_REQUEST;
            hdr.bridge.class = (p4cert_class_t)hdr.packet_out.class;
            meta.p4cert.port = (p4cert_port_t)hdr.packet_out.port;
            if (hdr.packet_out.kind == KIND_REPORT) {
                pass = true;
            }
            KeepLease.apply(hdr.packet_out.kind);
        } else if (hdr.ipv4.isValid() && hdr.ipv4.version == 4 && parsed.parser_err == PARSER_ERROR_OK) {
            Route.apply(hdr.ethernet, hdr.ipv4, intrinsic.ingress_port, meta.origin, meta.p4cert.port,
                        hdr.bridge.class, meta.p4cert.has_queue);
            Police.apply(hdr, meta, intrinsic.ingress_port, pass);
        }

        if (pass) {
            // Only the adapter reads these entries. Applying them keeps their tables.
            LookUpQueue.apply(meta.p4cert.port, hdr.bridge.class, meta.settings);
            tm.ucast_egress_port = meta.p4cert.port;
            tm.qid = (QueueId_t)hdr.bridge.class;
        } else {
            deparser.drop_ctl = 1;
        }
    }
}

control DeparseIngress(packet_out packet, inout ingress_headers_t hdr, in ingress_metadata_t meta,
                       in ingress_intrinsic_metadata_for_deparser_t deparser) {
    Checksum() checksum;

    apply {
        if (hdr.ipv4.isValid()) {
            hdr.ipv4.checksum = checksum.update({ CHANGED_FIELDS(hdr.ipv4), meta.residual });
        }
        packet.emit(hdr.bridge);
        packet.emit(hdr.ethernet);
        packet.emit(hdr.ipv4);
    }
}
