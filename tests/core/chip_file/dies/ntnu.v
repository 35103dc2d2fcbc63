// Sixteen of NTNU's pixels. At light 1, pixel n falls from 1.2 V by n * 0.25 mV in each us.
`timescale 1us / 1ns
module ntnu (
    input        erase, expose, read,
    input real   dac, light,
    input [3:0]  address,
    inout [7:0]  bus
);
    real      level [0:15], opened;
    reg [7:0] memory [0:15];
    reg       passed [0:15];

    always @(posedge erase) for (int n = 0; n < 16; n++) begin
        level[n]  = 1.2;
        passed[n] = 0;
    end
    always @(posedge expose) opened = $realtime;
    always @(negedge expose) for (int n = 0; n < 16; n++)
        level[n] = level[n] - n * 0.25e-3 * light * ($realtime - opened);
    always @(dac) #0.1 for (int n = 0; n < 16; n++) if (!passed[n]) begin
        memory[n] = bus;
        passed[n] = dac > level[n];
    end

    assign bus = read ? memory[address] : 8'bz;
endmodule
