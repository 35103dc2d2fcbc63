// A row of time-mode pixels without noise, for simulation only. It logs the pins to pins.txt.
//
// physics.hex holds doubles: the four constants below, then four numbers for each pixel.
module pixel_row #(
    parameter PIXELS = 128
) (
    input  wire        clk,
    input  wire [12:0] lines,
    input  wire [13:0] dac,
    input  wire [6:0]  address,
    output wire [8:0]  data,
    input  wire        chain_clock,
    input  wire        chain_in,
    output wire        chain_out
);
    localparam real CLOCK_S = 1e-8, DAC_VOLTS = 1.8 / 16383;
    localparam FIXED_F = 0, JUNCTION_F = 1, JUNCTION_V = 2, RESET_V = 3, FIRST_PIXEL = 4;
    localparam AMPS = 0, DELAY_S = 1, SIZE = 2, OFFSET_V = 3;

    wire       reset = lines[0], clock = lines[1], down = lines[2], read = lines[3];
    wire [8:0] bus = lines[12:4];

    reg [63:0]         physics [0:FIRST_PIXEL+4*PIXELS-1];
    reg [8:0]          counter [0:PIXELS-1];
    reg                tripped [0:PIXELS-1];
    reg [9*PIXELS-1:0] stops;
    reg [33:0]         pins_before;
    integer            cycle, reset_at, ramp_at, log, p;

    initial begin
        $readmemh("physics.hex", physics);
        log = $fopen("pins.txt", "w");
    end

    function real number(input integer place);
        number = $bitstoreal(physics[place]);
    endfunction

    function real coulombs(input real volts);
        coulombs = number(FIXED_F) * volts
                 + 2 * number(JUNCTION_F) * number(JUNCTION_V) * $sqrt(1 + volts / number(JUNCTION_V));
    endfunction

    // The comparator is slow over a slow crossing, and quick after a step of the ramp.
    function below_ramp(input integer own);
        real slow_s, step_s;
        begin
            slow_s = (cycle - reset_at) * CLOCK_S - number(own + DELAY_S);
            step_s = ramp_at > reset_at ? (ramp_at - reset_at) * CLOCK_S : 0;
            below_ramp = number(own + AMPS) * (slow_s > step_s ? slow_s : step_s) >= number(own + SIZE)
                * (coulombs(number(RESET_V)) - coulombs(dac * DAC_VOLTS + number(own + OFFSET_V)));
        end
    endfunction

    always @(posedge chain_clock) stops <= {stops[9*PIXELS-2:0], chain_in};
    assign chain_out = stops[9*PIXELS-1];
    assign data = read ? counter[address] : 9'd0;

    always @(posedge clk) begin
        cycle <= cycle + 1;
        pins_before <= {address, dac, lines};
        if (reset) reset_at <= cycle + 1;
        if (dac != pins_before[26:13]) ramp_at <= cycle;
        if ({address, dac, lines} != pins_before) begin
            $fdisplay(log, "%0d %0d %0d %0d", cycle, lines, dac, address);
            $fflush(log);
            for (p = 0; p < PIXELS; p = p + 1) begin
                if (reset) begin
                    counter[p] = 1;
                    tripped[p] = 0;
                end else if (clock && !pins_before[1]) begin
                    if (!tripped[p]) tripped[p] = below_ramp(FIRST_PIXEL + 4 * p);
                    if (tripped[p] && (bus & stops[9*p +: 9]) == 0)
                        counter[p] = down ? {counter[p][0] ^ counter[p][5], counter[p][8:1]}
                                          : {counter[p][7:0], counter[p][8] ^ counter[p][4]};
                end
            end
        end
    end
endmodule
