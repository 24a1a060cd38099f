// Sizes and types that the control plane relies on. The Go package queue
// states the same limits.
#ifndef P4CERT_SIZES_P4
#define P4CERT_SIZES_P4

typedef bit<9>  port_t;
typedef bit<3>  class_t;
typedef bit<48> mac_t;
typedef bit<32> ipv4_addr_t;
typedef bit<32> kbps_t;
typedef bit<32> bytes_t;

// A cell is the index of a queue in every meter, counter and register.
typedef bit<32> cell_t;
#define CELL(port, class) ((cell_t)((port) ++ (class)))

const bit<32> PORTS  = 510;
const bit<32> CELLS  = 4080; // PORTS * 8 classes
const bit<32> DSCPS  = 64;
const bit<32> ROUTES = 4096;

#endif
