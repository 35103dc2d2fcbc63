// A clock on one pin that runs free through everything: runs, stops and loads.
module sensorbench_clock #(
    parameter PINS = 16
) (
    input  wire            clk,
    input  wire            restart,  // When any clock's period changes, to keep all in step.
    output reg             changed,
    input  wire [95:0]     words,    // Its three registers.
    output wire [PINS-1:0] lines,
    output wire            aligned   // A period starts with the next clock, or it is off.
);
    wire [23:0] rise = words[23:0], fall = words[55:32], period = words[87:64];

    reg [23:0]     coming;  // The place in the period, one clock ahead.
    reg [23:0]     period_before;
    reg [PINS-1:0] pin;
    reg            level, is_off;

    assign lines   = level ? pin : {PINS{1'b0}};
    assign aligned = coming == 0;

    always @(posedge clk) begin
        {changed, period_before} <= {period != period_before, period};
        is_off <= period == 0;
        pin    <= {{PINS-1{1'b0}}, !is_off} << words[93:88];
        coming <= restart || coming + 1'b1 >= period ? 24'd0 : coming + 1'b1;
        level  <= (coming >= rise) ^ (coming >= fall) ^ (rise > fall);
    end
endmodule
