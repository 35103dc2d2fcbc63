// A rolling shutter of 16 columns with column ADCs, for both examples of that kind.
// A pixel gathers (1 + row / 8 + column / 32) mV each 2 us at light 1, and has its own reset level.
module rolling (
    input         reset, transfer, select, sample_reset, sample_signal, flush,
    input  [9:0]  row, flush_row, gray,
    input  real   dac,
    input  [23:0] address,
    input  [15:0] light,
    output [9:0]  data
);
    localparam COLUMNS = 16;

    real      emptied_ns [0:1023], node [0:COLUMNS-1], held [0:COLUMNS-1];
    reg [9:0] latched [0:COLUMNS-1];
    reg       passed [0:COLUMNS-1];
    integer   c;

    always @(posedge flush) #990 emptied_ns[flush_row] = $realtime;

    always @(posedge reset, posedge transfer) #990 begin
        for (c = 0; c < COLUMNS; c = c + 1)
            if (reset) node[c] = 1.26 - 0.001 * c;
            else node[c] = node[c] - (1 + row / 8.0 + c / 32.0) * light / 32768.0
                                   * ($realtime - emptied_ns[row]) * 0.5e-6;
        if (transfer) emptied_ns[row] = $realtime;
    end

    always @(posedge sample_reset, posedge sample_signal) #500
        for (int k = 0; k < COLUMNS; k++) begin
            held[k]   = select ? node[k] : 1.8;
            passed[k] = 0;
        end

    // A latch follows the count until the ramp has passed, and the count has stopped.
    always @(dac) #5
        for (int k = 0; k < COLUMNS; k++)
            if (!passed[k]) begin
                latched[k] = gray;
                passed[k]  = dac < held[k];
            end

    assign data = latched[address % COLUMNS];
endmodule
